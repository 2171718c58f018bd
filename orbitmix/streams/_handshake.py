"""Opens a stream with the Noise handshake of `orbitmix.noise`, between two users' keys.

No byte of the stream goes in a hello or a welcome, so all of it has forward secrecy.
"""

import os
import struct
from enum import IntEnum
from typing import NamedTuple

from orbitmix import noise
from orbitmix.addressing import UserAddress
from orbitmix.errors import InputError, PeerError
from orbitmix.protocol import MAILBOX_BYTES, PARKING_KEY_BYTES

SERVICE_BYTES = 40
HELLO, WELCOME, SEALED = b"\0", b"\1", b"\2"
"""A segment's first byte."""
OVERHEAD_BYTES = len(SEALED) + noise.SEALING_BYTES

_PROLOGUE = b"orbitmix stream 1"
_LEAST_PART_BYTES = 32
# The caller's provider and mailbox, the id that the welcome is to bear, and the service.
_HELLO = struct.Struct(f"!H{MAILBOX_BYTES}s8s{SERVICE_BYTES}s")
# The verdict, and the parking keys for the caller's segments and for the callee's.
_WELCOME = struct.Struct(f"!B{PARKING_KEY_BYTES}s{PARKING_KEY_BYTES}s")
HELLO_BYTES = noise.HELLO_BYTES + _HELLO.size
WELCOME_BYTES = noise.WELCOME_BYTES + _WELCOME.size


class Verdict(IntEnum):
    ACCEPTED = 0
    STRANGER = 1
    NO_SERVICE = 2
    BUSY = 3


class StreamKeys(NamedTuple):
    session: noise.Session
    parking_out: bytes
    parking_in: bytes


class OutgoingCall:
    def __init__(
        self, key: noise.StaticKey, ours: UserAddress, to: UserAddress, service: bytes, size: int
    ) -> None:
        # Not the hello's id, or two providers could match the two.
        self.welcome_id = noise.new_handshake_id()
        payload = _HELLO.pack(ours.provider, ours.mailbox, self.welcome_id, service)
        try:
            self._greeting = noise.Greeting(key, to.key, _PROLOGUE, payload)
        except PeerError:
            raise InputError("the recipient's address holds no usable key") from None
        self.hello = _segments(HELLO, noise.new_handshake_id(), self._greeting.hello, size)
        self._welcome = noise.Assembler(WELCOME_BYTES)

    def hear(self, part: noise.Part, now_s: float) -> tuple[int, StreamKeys] | None:
        """The verdict and the keys, if `part` completes the welcome."""
        if (welcome := self._welcome.add(part)) is None:
            return None
        session, payload = self._greeting.finish(welcome, now_s)
        verdict, ours, theirs = _WELCOME.unpack(payload)
        return verdict, StreamKeys(session, ours, theirs)


class IncomingCall:
    """A hello that has been read. It may be a replay, until a sealed segment follows it."""

    def __init__(self, key: noise.StaticKey, hello: bytes) -> None:
        self._greeted = noise.Greeted(key, hello, _PROLOGUE)
        provider, mailbox, self._welcome_id, service = _HELLO.unpack(self._greeted.payload)
        self.caller = UserAddress(provider, mailbox, self._greeted.static)
        self.service: bytes = service.rstrip(b"\0")

    def answer(self, verdict: Verdict, size: int, now_s: float) -> tuple[StreamKeys, list[bytes]]:
        """The keys, and the welcome in segments of `size`."""
        ours, theirs = os.urandom(PARKING_KEY_BYTES), os.urandom(PARKING_KEY_BYTES)
        session, welcome = self._greeted.answer(now_s, _WELCOME.pack(verdict, theirs, ours))
        return StreamKeys(session, ours, theirs), _segments(
            WELCOME, self._welcome_id, welcome, size
        )


def part_of(segment: bytes) -> noise.Part:
    if len(segment) < _LEAST_PART_BYTES:
        raise PeerError("bad_segment")
    return noise.Part.parse(segment[1:])


def _segments(kind: bytes, handshake: bytes, message: bytes, size: int) -> list[bytes]:
    return [kind + part for part in noise.split(handshake, message, size - len(kind))]
