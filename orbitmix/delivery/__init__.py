"""Exactly-once delivery over a lossy network, inside a stream of packets that ignores it.

Two halves meet in `Sender`. One decides each slot: a `SlotPolicy` and the `Router`. The other fills
it: `TaskQueue` and its tasks, which never choose what shows on a link.
"""

from ._board import write_board
from ._collector import LAST_CALL_S, Collector, StoreAnswer
from ._loops import Loops
from ._pace import Pace
from ._parking import ParkedChunk, Spot
from ._payloads import (
    SPOT_BYTES,
    Answer,
    Capacity,
    Chunk,
    Collect,
    Heading,
    Parked,
    Payload,
    Pickup,
    Piece,
    Public,
    Purpose,
    Receipt,
    ReceiptRequest,
    Request,
    Segments,
    Tag,
    size_of,
)
from ._policies import Destination, SlotPolicy, Strict, cycle_s, own_slot_rate
from ._public import PublicQueue
from ._queue import TaskQueue
from ._round_sender import RoundSender
from ._segments import SegmentQueues
from ._sender import Sender
from ._stripes import Stripes, chunks_to_send
from ._task import SendTask, Slot, SlotContent
from ._transfer import OutboundMessage, Transfer
from ._wrapper import Wrapper
