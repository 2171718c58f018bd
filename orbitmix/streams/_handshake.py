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
from orbitmix.protocol import ALIAS_BYTES, MAILBOX_BYTES, PARKING_KEY_BYTES

SERVICE_BYTES = 32  # With more, a hello would not fit two round trips.
HELLO, WELCOME, SEALED = b"\0", b"\1", b"\2"
"""A segment's first byte."""
OVERHEAD_BYTES = len(SEALED) + noise.SEALING_BYTES

VERSION = 1
_PROLOGUE = b"orbitmix stream %d" % VERSION
_LEAST_PART_BYTES = 32
# The caller's provider, mailbox and alias, the id that the welcome is to bear, and the service.
_HELLO = struct.Struct(f"!H{MAILBOX_BYTES}s{ALIAS_BYTES}s8s{SERVICE_BYTES}s")
# The verdict, the callee's alias, and the parking keys for the caller's segments and the callee's.
_WELCOME = struct.Struct(f"!B{ALIAS_BYTES}s{PARKING_KEY_BYTES}s{PARKING_KEY_BYTES}s")
HELLO_BYTES = noise.HELLO_BYTES + _HELLO.size
WELCOME_BYTES = noise.WELCOME_BYTES + _WELCOME.size


class Verdict(IntEnum):
    ACCEPTED = 0
    STRANGER = 1
    NO_SERVICE = 2
    BUSY = 3


class StreamKeys(NamedTuple):
    session: noise.Session
    alias: bytes
    """The other end's."""
    parking_out: bytes
    parking_in: bytes


class OutgoingCall:
    def __init__(
        self,
        key: noise.StaticKey,
        ours: UserAddress,
        alias: bytes,
        to: UserAddress,
        service: bytes,
        size: int,
    ) -> None:
        # Not the hello's id, or two providers could match the two.
        self.welcome_id = noise.new_handshake_id()
        payload = _HELLO.pack(ours.provider, ours.mailbox, alias, self.welcome_id, service)
        try:
            self._greeting = noise.Greeting(key, to.key, _PROLOGUE, payload)
        except PeerError:
            raise InputError("the recipient's address holds no usable key") from None
        size -= MAILBOX_BYTES - ALIAS_BYTES
        self.hello = _segments(HELLO, noise.new_handshake_id(), self._greeting.hello, size)
        self._welcome = noise.Assembler(WELCOME_BYTES)

    def hear(self, part: noise.Part, now_s: float) -> tuple[int, StreamKeys] | None:
        """The verdict and the keys, if `part` completes the welcome."""
        if (welcome := self._welcome.add(part)) is None:
            return None
        session, payload = self._greeting.finish(welcome, now_s)
        verdict, alias, ours, theirs = _WELCOME.unpack(payload)
        return verdict, StreamKeys(session, alias, ours, theirs)


class IncomingCall:
    """A hello that has been read. It may be a replay, until a sealed segment follows it."""

    def __init__(self, key: noise.StaticKey, hello: bytes) -> None:
        self._greeted = noise.Greeted(key, hello, _PROLOGUE)
        fields = _HELLO.unpack(self._greeted.payload)
        provider, mailbox, self._alias, self._welcome_id, service = fields
        self.caller = UserAddress(provider, mailbox, self._greeted.static)
        self.service: bytes = service.rstrip(b"\0")

    def answer(
        self, verdict: Verdict, alias: bytes, size: int, now_s: float
    ) -> tuple[StreamKeys, list[bytes]]:
        """The keys, and the welcome in segments of `size`. A refusal does not give our alias."""
        ours, theirs = os.urandom(PARKING_KEY_BYTES), os.urandom(PARKING_KEY_BYTES)
        payload = _WELCOME.pack(verdict, alias * (verdict == Verdict.ACCEPTED), theirs, ours)
        session, welcome = self._greeted.answer(now_s, payload)
        keys = StreamKeys(session, self._alias, ours, theirs)
        return keys, _segments(WELCOME, self._welcome_id, welcome, size)


def part_of(segment: bytes) -> noise.Part:
    if len(segment) < _LEAST_PART_BYTES:
        raise PeerError("bad_segment")
    return noise.Part.parse(segment[1:])


def _segments(kind: bytes, handshake: bytes, message: bytes, size: int) -> list[bytes]:
    return [kind + part for part in noise.split(handshake, message, size - len(kind))]
