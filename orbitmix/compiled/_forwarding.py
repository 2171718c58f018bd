"""The kernels of the fast path: they open a datagram, pop its label, hold it, and seal it again.

They take only the usual case, and judge nothing: a datagram that is not the next of its session is
left as it came, and a frame that is not for a perfect link is left opened. A frame is sealed when
it leaves, so counters go out in order.
"""

from typing import Any

from numpy.typing import NDArray

from orbitmix.transport import LATE_S, OVERDUE_S, charge, has_room

from ._batch import BATCH, Batch
from ._frames import NONE, is_to_unwrap, node_at, pop_label
from ._native import Bytes, copy, erase
from ._sealing import SEAL_BYTES, seal, sender_of, unseal
from ._tables import (
    LATE,
    LEFT,
    MOST_LEFT,
    OVERDUE,
    QUEUED,
    RELEASED,
    SWITCHED,
    TABLES,
    UNKEYED,
    Tables,
    free_place,
    free_places,
    leave_to_python,
    pop,
    push,
    queue_to_mix,
    row_of,
)
from .jit import inlined, kernel

inlined(has_room)
inlined(charge)


@inlined
def _send(tables: Tables, node: int, peer: int, leave_s: float) -> bool:
    """Holds the frame in the free place for its link's delay, if that link takes it."""
    row = NONE if peer == NONE else row_of(tables, node << 16 | peer)
    if row == NONE or not tables.links[row].takes_frames or not free_places(tables):
        return False
    push(tables, node << 16 | peer, leave_s + tables.links[row].delay_s, False)
    return True


@inlined
def _take(tables: Tables, node: int, frame: Bytes, arrived_s: float) -> bool:
    """Switches the frame in the free place, or queues it for its mix."""
    if node_at(frame, 0) != node:
        return False
    if is_to_unwrap(frame):
        queue_to_mix(tables, node, frame, arrived_s)
        tables.counts[QUEUED] += 1
    elif _send(tables, node, node_at(frame, 1), arrived_s):
        pop_label(frame, tables.stack_end)
        tables.counts[SWITCHED] += 1
    else:
        return False
    return True


@inlined
def forward(tables: Tables, batch: Batch, count: int) -> int:
    """Gives how many datagrams it has left. `left` must have room for all."""
    left = count
    for at in range(count):
        envelope, frame = batch.envelopes[at], tables.frames[free_place(tables)]
        datagram, node = batch.data[at, : envelope.size], envelope.port - tables.first_port
        if len(datagram) != len(frame) + SEAL_BYTES or node < 0:
            continue
        node += tables.first_node
        name = node << 16 | sender_of(datagram)  # No link's, if the sender is NONE.
        row = row_of(tables, name)
        if row == NONE or not unseal(tables, tables.links[row], datagram, frame):
            continue
        envelope.waiting, left = False, left - 1
        bucket, arrived_s = tables.links[row].bucket, envelope.arrived_s
        if has_room(bucket, arrived_s) and _take(tables, node, frame, arrived_s):
            charge(bucket, arrived_s)
        else:
            leave_to_python(tables, name, frame, arrived_s, False)
    return left


@inlined
def _release(tables: Tables, name: int, frame: Bytes, due_s: float) -> None:
    """From its pool to the first link of its segment."""
    if _send(tables, name >> 16, node_at(frame, 0), due_s):
        tables.counts[RELEASED] += 1
    else:
        leave_to_python(tables, name, frame, due_s, True)


@inlined
def depart(tables: Tables, batch: Batch, now_s: float, until_s: float) -> int:
    """Fills the batch with what is due by `until_s`, and gives its size."""
    count, counts = 0, tables.counts
    while count < len(batch.envelopes) and counts[LEFT] < MOST_LEFT and tables.next_s[0] <= until_s:
        name, due_s, pooled = pop(tables)
        frame = tables.frames[free_place(tables)]
        if pooled:
            _release(tables, name, frame, due_s)
            continue
        row, late_s = row_of(tables, name), now_s - due_s
        if late_s > OVERDUE_S or row == NONE:
            counts[OVERDUE if late_s > OVERDUE_S else UNKEYED] += 1
        else:
            counts[LATE] += late_s > LATE_S
            envelope = batch.envelopes[count]
            envelope.port = tables.first_port + (name >> 16) - tables.first_node
            envelope.peer, envelope.size = name & 0xFFFF, len(frame) + SEAL_BYTES
            envelope.waiting = True
            seal(tables, tables.links[row], name >> 16, frame, batch.data[count, : envelope.size])
            count += 1
        erase(frame)
    return count


@kernel(TABLES, BATCH, 0)
def forward_now(tables: Tables, batch: Batch, count: int) -> int:
    return forward(tables, batch, count)


@kernel(TABLES, BATCH, 0.0, 0.0)
def depart_now(tables: Tables, batch: Batch, now_s: float, until_s: float) -> int:
    return depart(tables, batch, now_s, until_s)


@kernel(TABLES, 0, 0, b"", 0.0)
def send_now(tables: Tables, node: int, peer: int, frame: bytes, leave_s: float) -> bool:
    """Whether the link has taken the frame."""
    place = tables.frames[free_place(tables)]
    taken = len(frame) == len(place) and _send(tables, node, peer, leave_s)
    if taken:
        copy(frame, place)
    return taken


@kernel(TABLES, TABLES.to_mix, TABLES.to_mix_frames)
def pool_now(tables: Tables, notes: NDArray[Any], frames: Bytes) -> int:
    """Holds frames for their mixes' delays, and gives how many. Half the line is kept for links."""
    count = max(0, min(len(notes), free_places(tables) - len(tables.heap) // 2))
    for at in range(count):
        copy(frames[at], tables.frames[free_place(tables)])
        push(tables, notes[at].node << 16, notes[at].time_s + notes[at].delay_s, True)
    return count
