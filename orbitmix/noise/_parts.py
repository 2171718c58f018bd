"""A handshake message in parts of one size, since an ML-KEM key alone all but fills a datagram.

A part is its number (1 byte), the handshake's id (8), and a slice of the message. Random bytes fill
the last. The id is random too, and a welcome bears that of its hello.
"""

import os
from typing import NamedTuple

from orbitmix.errors import PeerError

_ID_BYTES = 8
_DATA_AT = 1 + _ID_BYTES


class Part(NamedTuple):
    number: int
    handshake: bytes
    data: bytes

    @classmethod
    def parse(cls, part: bytes) -> "Part":
        return cls(part[0], part[1:_DATA_AT], part[_DATA_AT:])


def new_handshake_id() -> bytes:
    return os.urandom(_ID_BYTES)


def split(handshake: bytes, message: bytes, part_bytes: int) -> list[bytes]:
    room = part_bytes - _DATA_AT
    message += os.urandom(-len(message) % room)
    return [
        bytes([number]) + handshake + message[at : at + room]
        for number, at in enumerate(range(0, len(message), room))
    ]


class Assembler:
    """Collects one message at a time. Parts of its repeats add up, which helps under loss."""

    __slots__ = ("_handshake", "_message_bytes", "_slices")

    def __init__(self, message_bytes: int) -> None:
        self._message_bytes = message_bytes
        self._handshake = b""
        self._slices: dict[int, bytes] = {}

    def add(self, part: Part) -> bytes | None:
        """The message, if `part` completes it."""
        count = -(-self._message_bytes // len(part.data))
        if part.number >= count:
            raise PeerError("bad_handshake")
        if part.handshake != self._handshake:
            self._handshake, self._slices = part.handshake, {}
        self._slices[part.number] = part.data
        if len(self._slices) < count:
            return None
        slices, self._slices = self._slices, {}
        return b"".join(slices[number] for number in range(count))[: self._message_bytes]
