"""What the sealed segments of a stream hold."""

from typing import Annotated

from msgspec import DecodeError, Meta
from msgspec.msgpack import Decoder

from orbitmix.errors import PeerError
from orbitmix.protocol import Count, Wire

MAX_WINDOW = 2048
FIRST_WINDOW = 32
"""How many segments may be sent before any `Ack` has come."""


class Data(Wire, tag=0):
    number: Count
    parks: bool
    """Some of its neighbours are being parked, so the receiver should have them picked up."""
    data: bytes
    """Empty at the end of the stream."""


class Ack(Wire, tag=1):
    """All that a receiver has, so that any one of these will do."""

    below: Count
    """Every segment before this number."""
    beyond: Annotated[bytes, Meta(max_length=MAX_WINDOW // 8)]
    """Bit i, counted from the lowest of the first byte: segment `below + i`."""
    limit: Count
    """There is room for the segments before this number."""
    asks: bool
    """Its sender has not heard from us for a while, and wants an `Ack` back."""


class Reset(Wire, tag=2):
    pass


Frame = Data | Ack | Reset
_DECODER = Decoder(Frame)


def parse(content: bytes) -> Frame:
    try:
        frame: Frame = _DECODER.decode(content)
    except (DecodeError, RecursionError):
        raise PeerError("bad_segment") from None
    return frame
