"""Exactly-once delivery over a lossy network, inside a steady stream of cover."""

from ._collector import LAST_CALL_S
from ._courier import Courier
from ._loops import Loops
from ._parcels import Chunk, Collect, Parcel, Piece, Purpose, Receipt, ReplyBlock, Room, Tag
from ._stripes import Stripes, chunks_to_send
from ._transfer import Consignment, Transfer
from ._wrapper import Wrapper

__all__ = [
    "LAST_CALL_S",
    "Chunk",
    "Collect",
    "Consignment",
    "Courier",
    "Loops",
    "Parcel",
    "Piece",
    "Purpose",
    "Receipt",
    "ReplyBlock",
    "Room",
    "Stripes",
    "Tag",
    "Transfer",
    "Wrapper",
    "chunks_to_send",
]
