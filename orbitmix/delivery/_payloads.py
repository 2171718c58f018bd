"""What Sphinx packets carry between a sender and a far end: requests there, and answers back."""

from enum import IntEnum
from struct import Struct
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta
from msgspec.msgpack import encode

from orbitmix.errors import PeerError
from orbitmix.packet import TAG_BYTES, Geometry
from orbitmix.protocol import (
    ID_BYTES,
    MAILBOX_BYTES,
    PARKING_KEY_BYTES,
    Count,
    Id,
    Mailbox,
    Recipient,
    Token,
    Wire,
)
from orbitmix.transport import pack

_OWNER_BYTES = 4
RETURN_ID_BYTES = TAG_BYTES - 1 - _OWNER_BYTES
_STAMP, _TAG = Struct(f">I{RETURN_ID_BYTES}s"), Struct(f">BI{RETURN_ID_BYTES}s")
MAX_REQUESTS = 8
SPOT_BYTES = 16
_LARGE = (1 << 32) - 1

_K = Annotated[int, Meta(ge=1, le=64)]
_SpotName = Annotated[bytes, Meta(min_length=SPOT_BYTES, max_length=SPOT_BYTES)]


class Purpose(IntEnum):
    FORWARD = 0
    """For the last hop. Whether it is cover shows only in the payload."""
    RETURN = 1
    """A loop or an answer, for whoever made the header."""


_PURPOSES = tuple(Purpose)


class Tag(NamedTuple):
    """What the last hop reads in the header."""

    purpose: Purpose
    owner: int = 0
    """Of a return: one of the provider's clients, or 0 for the last hop itself."""
    id: bytes = bytes(RETURN_ID_BYTES)

    @classmethod
    def stamped(cls, stamp: bytes) -> "Tag":
        """A forward packet has no use for an owner or an id, so a stamp costs it nothing."""
        return cls(Purpose.FORWARD, *_STAMP.unpack(stamp))

    @property
    def stamp(self) -> bytes:
        return _STAMP.pack(self.owner, self.id)

    def pack(self) -> bytes:
        return _TAG.pack(*self)

    @classmethod
    def unpack(cls, tag: bytes) -> "Tag":
        purpose, owner, return_id = _TAG.unpack(tag)
        if purpose >= len(_PURPOSES):
            raise PeerError("bad_tag")
        return cls(_PURPOSES[purpose], owner, return_id)


class Heading(Wire):
    """Which message a request is about, and how it is cut."""

    id: Id
    mailbox: Mailbox
    size: Count
    k: _K


class Chunk(Heading, tag=0):
    """A coded chunk, sent straight to the recipient's provider. In a round trip it draws a
    receipt."""

    stripe: Count
    index: Annotated[int, Meta(ge=0, le=255)]
    data: bytes


class ReceiptRequest(Heading, tag=1):
    parking_key: Annotated[bytes, Meta(max_length=PARKING_KEY_BYTES)]
    """If chunks are being parked: what finds and opens them."""


class Collect(Wire, tag=2):
    """Asks a pseudonymous mailbox for a piece of its oldest message."""

    closes_s: Annotated[int, Meta(ge=1, le=_LARGE)]
    token: Token
    """The mailbox's name follows from these two."""
    done: Id | None
    """This message is safely stored, and can be deleted."""
    offset: Count


class Parked(Wire, tag=3):
    """A sealed chunk: as a request, to be kept in a spot; as an answer, taken out of it."""

    spot: _SpotName
    sealed: bytes


class Pickup(Wire, tag=4):
    """Asks for a chunk from the first of these spots that holds one."""

    spots: list[_SpotName]


class Receipt(Wire, tag=5):
    """All that the recipient's provider knows of a message, so that any one receipt will do."""

    state: Literal["stored", "partial", "refused"]
    reason: str = ""
    covered: Count = 0
    """Stripes before this one are complete, but for those in `missing`."""
    missing: tuple[tuple[Count, Count], ...] = ()
    """Stripes, and how many more chunks each needs."""
    picked_up: Count = 0
    """The highest number on a parked chunk that it has picked up."""


class Piece(Wire, tag=6):
    id: Id
    size: Count
    offset: Count
    data: bytes


class Segments(Wire, tag=7):
    """Of streams, for one client daemon. They draw no answer."""

    to: Recipient
    segments: list[bytes]


class Public(Wire, tag=8):
    """An operator's datagram, signed by the provider that it came in at. It draws no answer."""

    source: Count
    signature: bytes
    data: bytes


class Board(Wire, tag=9):
    """Which pseudonymous mailboxes have had mail: see `_board`."""

    data: bytes

    def __bool__(self) -> bool:
        """Cover has one too, so it counts as no answer."""
        return False


Request = Chunk | ReceiptRequest | Collect | Parked | Pickup | Segments | Public
Answer = Receipt | Piece | Parked | Board | None
"""A round trip brings back a list of these, one for each request, and then a board if it fits."""


class Payload(Wire):
    reply_block: bytes
    """Empty in a one-way slot."""
    requests: Annotated[list[Request], Meta(max_length=MAX_REQUESTS)]
    """Empty in cover."""


def size_of(item: Request | Answer) -> int:
    return len(encode(item))


class Capacity(NamedTuple):
    """How many bytes fit in a packet."""

    one_way_bytes: int
    """Of requests."""
    round_trip_bytes: int
    answer_bytes: int
    chunk_bytes: int
    """Of a message, in a one-way slot."""
    chunk_bytes_beside_reply: int
    piece_bytes: int

    @classmethod
    def of(cls, geometry: Geometry) -> "Capacity":
        one_way = geometry.message_bytes - len(pack(Payload(b"", [])))
        round_trip = geometry.message_bytes - len(
            pack(Payload(bytes(geometry.reply_block_bytes), []))
        )
        answer = geometry.message_bytes - len(pack([]))
        # Each is one longer once its data needs a longer length field.
        chunk = size_of(Chunk(bytes(ID_BYTES), bytes(MAILBOX_BYTES), _LARGE, 64, _LARGE, 255, b""))
        piece = size_of(Piece(bytes(ID_BYTES), _LARGE, _LARGE, b""))
        inside = one_way - chunk - 1, round_trip - chunk - 1, answer - piece - 1
        return cls(one_way, round_trip, answer, *inside)

    @property
    def fits_every_request(self) -> bool:
        key, mailbox = bytes(PARKING_KEY_BYTES), bytes(MAILBOX_BYTES)
        largest = ReceiptRequest(bytes(ID_BYTES), mailbox, _LARGE, 64, key)
        return size_of(largest) <= self.round_trip_bytes
