"""What the sealed segments of a stream hold.

A frame's kind (8 bits) and first number (48) are the note in its segment's nonce, where they are
masked and authenticated, and take no room. The rest is the sealed content.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from orbitmix.errors import PeerError

MAX_WINDOW = 2048
FIRST_WINDOW = 32
"""How many segments may be sent before any `Ack` has come."""

_NUMBER_BITS = 48
_ACK = struct.Struct("!H")  # How far the limit is ahead.
_PARITY = struct.Struct("!HH")  # The count and the seed.
ACK_HEADER_BYTES = _ACK.size
PARITY_BYTES = _PARITY.size + 1
"""How much longer parity is than the longest data that it covers."""


class _Kind(IntEnum):
    DATA = 1
    DATA_PARKS = 2
    ACK = 3
    ACK_ASKS = 4
    PARITY = 5
    RESET = 6


class Data(NamedTuple):
    number: int
    parks: bool
    """Some of its neighbours are being parked, so the receiver should have them picked up."""
    data: bytes
    """Empty at the end of the stream."""


class Ack(NamedTuple):
    """All that a receiver has, so that any one of these will do."""

    below: int
    """Every segment before this number."""
    beyond: int
    """Bit i: segment `below + i`."""
    limit: int
    """There is room for the segments before this number."""
    asks: bool
    """Its sender has not heard from us for a while, and wants an `Ack` back."""


class Parity(NamedTuple):
    """The sum of those of `span` segments from `first` on that `seed` picks."""

    first: int
    span: int
    seed: int
    symbol: int


class Reset(NamedTuple):
    pass


Frame = Data | Ack | Parity | Reset


def pack(frame: Frame) -> tuple[int, bytes]:
    """The note and the content."""
    match frame:
        case Data(number, parks, content):
            kind = _Kind.DATA_PARKS if parks else _Kind.DATA
        case Ack(number, beyond, limit, asks):
            kind = _Kind.ACK_ASKS if asks else _Kind.ACK
            content = _ACK.pack(limit - number) + little_endian(beyond)
        case Parity(number, span, seed, symbol):
            kind, content = _Kind.PARITY, _PARITY.pack(span, seed) + little_endian(symbol)
        case _:
            kind, number, content = _Kind.RESET, 0, b""
    return kind << _NUMBER_BITS | number, content


def parse(note: int, content: bytes) -> Frame:
    kind, number = divmod(note, 1 << _NUMBER_BITS)
    if kind in (_Kind.DATA, _Kind.DATA_PARKS):
        return Data(number, kind == _Kind.DATA_PARKS, content)
    if kind in (_Kind.ACK, _Kind.ACK_ASKS) and 0 <= len(content) - _ACK.size <= MAX_WINDOW // 8:
        (ahead,), beyond = _ACK.unpack_from(content), content[_ACK.size :]
        return Ack(number, int.from_bytes(beyond, "little"), number + ahead, kind == _Kind.ACK_ASKS)
    if kind == _Kind.PARITY and len(content) >= _PARITY.size:
        span, seed = _PARITY.unpack_from(content)
        return Parity(number, span, seed, int.from_bytes(content[_PARITY.size :], "little"))
    if kind == _Kind.RESET:
        return Reset()
    raise PeerError("bad_segment")


def little_endian(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8, "little")
