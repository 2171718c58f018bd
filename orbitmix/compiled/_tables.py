"""All that the fast path keeps: its links, its delay line, and the frames that it has for others.

A frame and its times are erased when it leaves, or a thief could read them once its keys are gone.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.noise import KEY_BYTES, NONCE_BYTES, TAG_BYTES
from orbitmix.packet import Geometry

from ._frames import NONE, NOTE_TO_MIX
from ._native import Bytes, copy, erase
from .jit import inlined

MOST_LEFT = 512
LEFT, SWITCHED, QUEUED, RELEASED, LATE, OVERDUE, UNKEYED, QUEUE_FULL = range(8)
_LINKS, _HELD, _PUSHED, _FIRST_TO_MIX, _TO_MIX = range(5)

_LINK = np.dtype(
    [
        ("counters", np.int64, (2,)),  # Its session's own.
        ("outward", np.uint8, (2 * KEY_BYTES,)),  # The key, and then the mask's.
        ("inward", np.uint8, (2 * KEY_BYTES,)),
        ("delay_s", np.float64),
        ("takes_frames", np.bool_),  # It is up and perfect.
        ("bucket", np.float64, (3,)),  # Its limit's own, if it has one.
    ],
    align=True,
)
_NOTE = np.dtype(
    [("time_s", np.float64), ("link", np.int64), ("pooled", np.bool_), ("order", np.int64)],
    align=True,
)


class Tables(NamedTuple):
    """A link's name is `node << 16 | peer`."""

    sizes: NDArray[np.int64]
    """Of links, of frames held now and ever; where those to mix begin, and their number."""
    counts: NDArray[np.int64]
    """Of frames, since Python last took them."""
    next_s: NDArray[np.float64]
    """When the first frame is due."""
    names: NDArray[np.int64]
    """In order, and each with its row of `links` in `rows`."""
    rows: NDArray[np.int64]
    links: NDArray[Any]
    heap: NDArray[np.int32]
    """The places of `held`: first those in use, by when they are due, and then the free ones."""
    held: NDArray[Any]
    """A frame is on its link, or else `pooled` at its mix."""
    frames: Bytes
    to_mix: NDArray[Any]
    """A ring."""
    to_mix_frames: Bytes
    left: NDArray[Any]
    """For Python: a frame that came by a link, or a `pooled` one that its link did not take."""
    left_frames: Bytes
    nonce: Bytes
    masked: Bytes
    first_node: int
    first_port: int
    stack_end: int

    @staticmethod
    def blank(
        geometry: Geometry, node: int, port: int, links: int, held: int, to_mix: int
    ) -> "Tables":
        """Its arrays take no memory until they are written to."""
        held += 1  # A frame is opened into a free place.
        return Tables(
            sizes=np.zeros(5, np.int64),
            counts=np.zeros(8, np.int64),
            next_s=np.array([math.inf]),
            names=np.zeros(links, np.int64),
            rows=np.zeros(links, np.int64),
            links=np.zeros(links, _LINK),
            heap=np.arange(held, dtype=np.int32),
            held=np.zeros(held, _NOTE),
            frames=np.zeros((held, geometry.frame_bytes), np.uint8),
            to_mix=np.zeros(to_mix, NOTE_TO_MIX),
            to_mix_frames=np.zeros((to_mix, geometry.frame_bytes), np.uint8),
            left=np.zeros(MOST_LEFT, _NOTE),
            left_frames=np.zeros((MOST_LEFT, geometry.frame_bytes), np.uint8),
            nonce=np.zeros(NONCE_BYTES, np.uint8),
            masked=np.zeros(NONCE_BYTES + TAG_BYTES, np.uint8),
            first_node=node,
            first_port=port,
            stack_end=geometry.header_start,
        )

    def name(self, name: int, row: int) -> None:
        size = self.sizes[_LINKS]
        at = self.names[:size].searchsorted(name)
        for column, value in (self.names, name), (self.rows, row):
            column[at + 1 : size + 1] = column[at:size]
            column[at] = value
        self.sizes[_LINKS] += 1

    def unname(self, name: int) -> None:
        size = self.sizes[_LINKS]
        at = self.names[:size].searchsorted(name)
        for column in self.names, self.rows:
            column[at : size - 1] = column[at + 1 : size]
        self.sizes[_LINKS] -= 1

    def pool_sizes(self) -> Counter[int]:
        notes = self.held[self.heap[: self.sizes[_HELD]]]
        return Counter((notes["link"][notes["pooled"]] >> 16).tolist())

    def has_to_mix(self) -> bool:
        return bool(self.sizes[_TO_MIX])

    def take_to_mix(self, most: int) -> tuple[NDArray[Any], Bytes]:
        """The first notes and frames, where they lie. The next arrivals may overwrite them."""
        first, size = self.sizes[_FIRST_TO_MIX:].tolist()
        end = min(first + min(most, size), len(self.to_mix))
        size -= end - first
        # Starting again when it is empty keeps most of the ring untouched.
        self.sizes[_FIRST_TO_MIX:] = end % len(self.to_mix) if size else 0, size
        return self.to_mix[first:end], self.to_mix_frames[first:end]


@inlined
def row_of(tables: Tables, name: int) -> int:
    low, high = 0, tables.sizes[_LINKS]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.names[middle] < name else (low, middle)
    return tables.rows[low] if low < tables.sizes[_LINKS] and tables.names[low] == name else NONE


@inlined
def free_place(tables: Tables) -> int:
    """Where the frame must lie that `push` is to hold."""
    return int(tables.heap[tables.sizes[_HELD]])


@inlined
def free_places(tables: Tables) -> int:
    return int(len(tables.heap) - 1 - tables.sizes[_HELD])


@inlined
def _is_before(one: Any, other: Any) -> bool:
    """Frames that are due together keep their order, as in Python."""
    return bool(
        one.order < other.order if one.time_s == other.time_s else one.time_s < other.time_s
    )


@inlined
def push(tables: Tables, name: int, due_s: float, pooled: bool) -> None:
    heap, at = tables.heap, tables.sizes[_HELD]
    place = heap[at]
    note = tables.held[place]
    note.time_s, note.link, note.pooled = due_s, name, pooled
    note.order = tables.sizes[_PUSHED] = tables.sizes[_PUSHED] + 1
    while at and _is_before(note, tables.held[heap[(at - 1) // 2]]):
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    heap[at] = place
    tables.sizes[_HELD] += 1
    tables.next_s[0] = min(tables.next_s[0], due_s)


@inlined
def pop(tables: Tables) -> tuple[int, float, bool]:
    """Undoes the `push` that is due first. Its frame then lies in the free place."""
    heap, held, size = tables.heap, tables.held, tables.sizes[_HELD] - 1
    first, last, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _is_before(held[heap[child + 1]], held[heap[child]]):
            child += 1
        if not _is_before(held[heap[child]], held[last]):
            break
        heap[at], at = heap[child], child
    heap[at] = last
    heap[size], tables.sizes[_HELD] = first, size
    tables.next_s[0] = held[heap[0]].time_s if size else math.inf
    note = held[first]
    pushed = note.link, note.time_s, note.pooled
    note.time_s, note.link, note.pooled, note.order = 0, 0, False, 0
    return pushed


@inlined
def queue_to_mix(tables: Tables, node: int, frame: Bytes, arrived_s: float) -> None:
    sizes, room = tables.sizes, len(tables.to_mix)
    if sizes[_TO_MIX] == room:
        tables.counts[QUEUE_FULL] += 1
    else:
        at = (sizes[_FIRST_TO_MIX] + sizes[_TO_MIX]) % room
        tables.to_mix[at].time_s, tables.to_mix[at].node = arrived_s, node
        copy(frame, tables.to_mix_frames[at])
        sizes[_TO_MIX] += 1
    erase(frame)


@inlined
def leave_to_python(tables: Tables, name: int, frame: Bytes, time_s: float, pooled: bool) -> None:
    note = tables.left[tables.counts[LEFT]]
    note.time_s, note.link, note.pooled = time_s, name, pooled
    copy(frame, tables.left_frames[tables.counts[LEFT]])
    erase(frame)
    tables.counts[LEFT] += 1


TABLES = Tables.blank(Geometry(), 0, 0, 1, 1, 1)
"""An example, for its type."""
