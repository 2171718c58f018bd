"""Exactly-once delivery over a lossy network, inside a steady stream of cover."""

from ._collector import LAST_CALL_S
from ._loops import Loops
from ._payloads import Capacity, Chunk, Collect, Payload, Piece, Purpose, Receipt, ReplyBlock, Tag
from ._sender import Sender
from ._stripes import Stripes, chunks_to_send
from ._transfer import OutboundMessage, Transfer
from ._wrapper import Wrapper
