"""What Sphinx packets carry between a sender and a recipient's provider."""

from enum import IntEnum
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from orbitmix.errors import PeerError
from orbitmix.packet import TAG_BYTES, Geometry
from orbitmix.protocol import ID_BYTES, MAILBOX_BYTES, Count, Id, Mailbox, Node, Token, Wire
from orbitmix.transport import pack

_OWNER_BYTES = 4
RETURN_ID_BYTES = TAG_BYTES - 1 - _OWNER_BYTES
_LARGE = (1 << 32) - 1


class Purpose(IntEnum):
    DROP = 0
    PAYLOAD = 1
    RETURN = 2
    """A loop or a reply, for whoever made the header."""


class Tag(NamedTuple):
    """What the last hop reads in the header."""

    purpose: Purpose
    owner: int = 0
    """Of a return: one of the provider's clients, or 0 for the last hop itself."""
    id: bytes = bytes(RETURN_ID_BYTES)

    def pack(self) -> bytes:
        return bytes([self.purpose]) + self.owner.to_bytes(_OWNER_BYTES) + self.id

    @classmethod
    def unpack(cls, tag: bytes) -> "Tag":
        if tag[0] > max(Purpose):
            raise PeerError("bad_tag")
        owner = int.from_bytes(tag[1 : 1 + _OWNER_BYTES])
        return cls(Purpose(tag[0]), owner, tag[1 + _OWNER_BYTES :])


class ReplyBlock(Wire):
    block: bytes
    expires_s: Count
    provider: Node | None
    """Where it leads. Told only in strict mode, where a reply must replace cover bound there."""


class Chunk(Wire, tag=0):
    """A coded chunk; with no data, just a request for a receipt."""

    id: Id
    mailbox: Mailbox
    size: Count
    k: Annotated[int, Meta(ge=1, le=64)]
    stripe: Count
    index: Annotated[int, Meta(ge=0, le=255)]
    data: bytes
    reply: ReplyBlock | None


class Collect(Wire, tag=1):
    """Asks a pseudonymous mailbox for a piece of its oldest message."""

    mailbox: Mailbox
    token: Token
    done: Count
    """Messages up to this number are safely stored, and can be deleted."""
    offset: Count
    reply: ReplyBlock


Payload = Chunk | Collect


class Receipt(Wire):
    """All that the recipient's provider knows of a message, so that any one receipt will do."""

    state: Literal["stored", "partial", "refused"]
    reason: str = ""
    covered: Count = 0
    """Stripes before this one are complete, but for those in `missing`."""
    missing: tuple[tuple[Count, Count], ...] = ()
    """Stripes, and how many more chunks each needs."""


class Piece(Wire):
    number: Count
    """0 if the mailbox is empty."""
    id: bytes = b""
    size: Count = 0
    offset: Count = 0
    data: bytes = b""


class Capacity(NamedTuple):
    """How much fits in a packet."""

    chunk_bytes: int
    chunk_bytes_beside_reply: int
    piece_bytes: int
    stripes_in_receipt: int

    @classmethod
    def of(cls, geometry: Geometry) -> "Capacity":
        def left(payload: Wire) -> int:
            return geometry.message_bytes - len(pack(payload)) - 1  # A longer length field.

        def chunk(reply: ReplyBlock | None) -> Chunk:
            return Chunk(bytes(ID_BYTES), bytes(MAILBOX_BYTES), _LARGE, 64, _LARGE, 255, b"", reply)

        reply = ReplyBlock(bytes(geometry.reply_block_bytes), _LARGE, 0xFFFF)
        piece = Piece(_LARGE << 8, bytes(ID_BYTES), _LARGE, _LARGE)
        stripes = (left(Receipt("partial", covered=_LARGE)) - 1) // 7
        return cls(left(chunk(None)), left(chunk(reply)), left(piece), stripes)
