"""The datagrams of a session between a caller and a server, each known by a static X25519 key.

    hello    kind, one of the two parts of a hello, whose payload names the caller's channel
    welcome  kind, the one part of a welcome, whose payload says if the server knows that channel
    data     kind, a sealed frame
    reset    kind, digest of the datagram that the server could not open

Every datagram has one size and a server answers one with one at most, so nothing is amplified. Only
an address that received the welcome can send data.

All versions agree on this much: the high four bits of the first byte are the version, and the low
four are 0 in a hello and 4 in a reset. A hello of another version gets a reset, which shows ours.
"""

import hashlib
import os
from enum import IntEnum

from orbitmix import noise

VERSION = 2
DATAGRAM_BYTES = 1232
KIND_BYTES = 1
FRAME_BYTES = DATAGRAM_BYTES - KIND_BYTES - noise.SEALING_BYTES
PROLOGUE = b"orbitmix control %d" % VERSION
CHANNEL_ID_BYTES = 16
NEW, RESUMED = b"\0", b"\1"
HELLO_BYTES = noise.HELLO_BYTES + CHANNEL_ID_BYTES
WELCOME_BYTES = noise.WELCOME_BYTES + len(NEW)
PROBE_START = b"\x12version?"
_DIGEST_BYTES = 16


class Kind(IntEnum):
    """A datagram's first byte."""

    HELLO = 0x20
    WELCOME = 0x21
    TO_SERVER = 0x22
    TO_CALLER = 0x23
    RESET = 0x24


def version_of(datagram: bytes) -> int:
    return datagram[0] >> 4


def is_of_any_version(kind: Kind, datagram: bytes) -> bool:
    return datagram[0] & 0x0F == kind & 0x0F


def in_parts(kind: Kind, handshake: bytes, message: bytes) -> list[bytes]:
    parts = noise.split(handshake, message, DATAGRAM_BYTES - KIND_BYTES)
    return [bytes([kind]) + part for part in parts]


def part_in(datagram: bytes) -> noise.Part:
    return noise.Part.parse(datagram[KIND_BYTES:])


def seal(session: noise.Session, kind: Kind, frames: list[bytes]) -> list[bytes]:
    header = kind.to_bytes(KIND_BYTES)
    return [session.seal(header, frame.ljust(FRAME_BYTES, b"\0")) for frame in frames]


def digest(datagram: bytes) -> bytes:
    return hashlib.blake2b(datagram[:64], digest_size=_DIGEST_BYTES).digest()


def make_reset(datagram: bytes) -> bytes:
    """Tells a caller that its session is gone. Only someone who saw `datagram` can forge this."""
    return _filled(bytes([Kind.RESET]) + digest(datagram))


def reset_digest(reset: bytes) -> bytes:
    return reset[KIND_BYTES : KIND_BYTES + _DIGEST_BYTES]


def make_probe() -> bytes:
    """Version 1 ignores our hellos. It takes this for data of a lost session, and sends a reset."""
    return _filled(PROBE_START)


def _filled(start: bytes) -> bytes:
    return start + os.urandom(DATAGRAM_BYTES - len(start))
