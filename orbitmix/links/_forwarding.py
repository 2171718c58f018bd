"""The kernels of the fast path: they open a datagram, pop its label, hold it, and seal it again.

They take only the usual case, and judge nothing: a datagram that is not the next of its session is
left as it came, and a frame that is not for a perfect link is left opened. A frame is sealed when
it leaves, so counters go out in order. Its place is then erased, or a thief could read it long
after its keys have gone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.kernels import address, copy, erase, inlined, kernel, sodium
from orbitmix.noise import HIGHEST_IN, KEY_BYTES, NEXT_OUT, NONCE_BYTES, TAG_BYTES
from orbitmix.packet import EPOCH_BYTES, LABEL_BYTES, Geometry, node_entry
from orbitmix.transport import LATE_S, OVERDUE_S, charge, has_room
from orbitmix.transport.batch import Batch

from ._end import HEADER, VERSION, LinkKind

Bytes = NDArray[np.uint8]

MOST_OPENED = 512
OPENED, SWITCHED, LATE, OVERDUE, UNKEYED = range(5)
_LINKS, _HELD = range(2)
_NONE = -1
_FRAME = int(LinkKind.FRAME)
_NONCE_AT = HEADER.size
_BODY_AT = _NONCE_AT + NONCE_BYTES
_FIRST_ENTRY, _ENTRY_STEP = node_entry(0), node_entry(1) - node_entry(0)

# Each takes: out, its length, in, its length, associated data, its
# length, nothing, nonce, key; but `_decrypt` has its nothing third.
_encrypt = sodium("crypto_aead_aes256gcm_encrypt", 9)
_decrypt = sodium("crypto_aead_aes256gcm_decrypt", 9)

inlined(has_room)
inlined(charge)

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
_NOTE = np.dtype([("time_s", np.float64), ("link", np.int64)], align=True)


class Tables(NamedTuple):
    """A link's name is `node << 16 | peer`."""

    sizes: NDArray[np.int64]
    """How many links are named, and how many frames held."""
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
    frames: Bytes
    opened: NDArray[Any]
    opened_frames: Bytes
    nonce: Bytes
    masked: Bytes
    first_node: int
    first_port: int
    stack_end: int

    @staticmethod
    def blank(geometry: Geometry, node: int, port: int, links: int, held: int) -> "Tables":
        """Its arrays take no memory until they are written to."""
        held += 1  # A frame is opened into a free place.
        return Tables(
            sizes=np.zeros(2, np.int64),
            counts=np.zeros(5, np.int64),
            next_s=np.array([math.inf]),
            names=np.zeros(links, np.int64),
            rows=np.zeros(links, np.int64),
            links=np.zeros(links, _LINK),
            heap=np.arange(held, dtype=np.int32),
            held=np.zeros(held, _NOTE),
            frames=np.zeros((held, geometry.frame_bytes), np.uint8),
            opened=np.zeros(MOST_OPENED, _NOTE),
            opened_frames=np.zeros((MOST_OPENED, geometry.frame_bytes), np.uint8),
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


@inlined
def _number(data: Bytes) -> int:
    number = 0
    for byte in data:
        number = number << 8 | int(byte)
    return number


@inlined
def _write_number(data: Bytes, number: int) -> None:
    for at in range(len(data) - 1, -1, -1):
        data[at], number = number & 0xFF, number >> 8


@inlined
def _row_of(tables: Tables, name: int) -> int:
    low, high = 0, tables.sizes[_LINKS]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.names[middle] < name else (low, middle)
    return tables.rows[low] if low < tables.sizes[_LINKS] and tables.names[low] == name else _NONE


@inlined
def _mask(tables: Tables, keys: Bytes, datagram: Bytes, nonce: Bytes, into: Bytes) -> None:
    """Masks a nonce, or unmasks it."""
    sample, key = address(datagram[-TAG_BYTES:]), address(keys[KEY_BYTES:])
    _encrypt(address(tables.masked), 0, address(nonce), NONCE_BYTES, 0, 0, 0, sample, key)
    copy(tables.masked[:NONCE_BYTES], into)


@inlined
def _open(tables: Tables, link: Any, datagram: Bytes, frame: Bytes) -> bool:
    """False unless it is the next of its session, with no note."""
    nonce, body, key = tables.nonce, datagram[_BODY_AT:], address(link.inward)
    _mask(tables, link.inward, datagram, datagram[_NONCE_AT:], nonce)
    if _number(nonce[:-8]) or _number(nonce[-8:]) != link.counters[HIGHEST_IN] + 1:
        return False
    if _decrypt(
        address(frame),
        0,
        0,
        address(body),
        len(body),
        address(datagram),
        _NONCE_AT,
        address(nonce),
        key,
    ):
        return False
    link.counters[HIGHEST_IN] += 1
    return True


@inlined
def _seal(tables: Tables, link: Any, node: int, frame: Bytes, datagram: Bytes) -> None:
    nonce, body, key = tables.nonce, datagram[_BODY_AT:], address(link.outward)
    _write_number(nonce, link.counters[NEXT_OUT])
    link.counters[NEXT_OUT] += 1
    _write_number(datagram[:_NONCE_AT], VERSION << 24 | node << 8 | _FRAME)
    _encrypt(
        address(body),
        0,
        address(frame),
        len(frame),
        address(datagram),
        _NONCE_AT,
        0,
        address(nonce),
        key,
    )
    _mask(tables, link.outward, datagram, nonce, datagram[_NONCE_AT:])


@inlined
def _node_at(frame: Bytes, depth: int) -> int:
    """The node that an entry of the label stack names, if it names one."""
    entry = _number(frame[EPOCH_BYTES + depth * LABEL_BYTES :][:LABEL_BYTES])
    node, rest = divmod(entry - _FIRST_ENTRY, _ENTRY_STEP)
    return node if not rest and 0 <= node <= 0xFFFF else _NONE


@inlined
def _push(tables: Tables, name: int, leave_s: float) -> bool:
    """Holds the frame in the first free place for its link's delay, if that link takes it."""
    heap, at, row = tables.heap, tables.sizes[_HELD], _row_of(tables, name)
    if row == _NONE or not tables.links[row].takes_frames or at == len(heap) - 1:
        return False
    place, due_s = heap[at], leave_s + tables.links[row].delay_s
    tables.held[place].time_s, tables.held[place].link = due_s, name
    while at and tables.held[heap[(at - 1) // 2]].time_s > due_s:
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    heap[at] = place
    tables.sizes[_HELD] += 1
    tables.next_s[0] = min(tables.next_s[0], due_s)
    return True


@inlined
def _pop(tables: Tables) -> int:
    """Frees the place of the frame that is due first, and gives it."""
    heap, held, size = tables.heap, tables.held, tables.sizes[_HELD] - 1
    first, last, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and held[heap[child + 1]].time_s < held[heap[child]].time_s:
            child += 1
        if held[heap[child]].time_s >= held[last].time_s:
            break
        heap[at], at = heap[child], child
    heap[at] = last
    heap[size], tables.sizes[_HELD] = first, size
    tables.next_s[0] = held[heap[0]].time_s if size else math.inf
    return int(first)


@inlined
def _switch(tables: Tables, node: int, frame: Bytes, arrived_s: float) -> bool:
    peer = _node_at(frame, 1)
    if (
        _node_at(frame, 0) != node
        or peer == _NONE
        or not _push(tables, node << 16 | peer, arrived_s)
    ):
        return False
    stack = frame[EPOCH_BYTES : tables.stack_end]
    copy(stack[LABEL_BYTES:], stack)
    _write_number(stack[-LABEL_BYTES:], 0)
    return True


@inlined
def forward(tables: Tables, batch: Batch, count: int) -> int:
    """Gives how many datagrams it has left. `opened` must have room for all."""
    left, counts = count, tables.counts
    for at in range(count):
        envelope, frame = batch.envelopes[at], tables.frames[tables.heap[tables.sizes[_HELD]]]
        datagram, node = batch.data[at, : envelope.size], envelope.port - tables.first_port
        if len(datagram) != _BODY_AT + len(frame) + TAG_BYTES or node < 0:
            continue
        node += tables.first_node
        name = node << 16 | _number(datagram[1:3])
        row = _row_of(tables, name) if datagram[0] == VERSION and datagram[3] == _FRAME else _NONE
        if row == _NONE or not _open(tables, tables.links[row], datagram, frame):
            continue
        envelope.waiting, left = False, left - 1
        bucket, arrived_s = tables.links[row].bucket, envelope.arrived_s
        if has_room(bucket, arrived_s) and _switch(tables, node, frame, arrived_s):
            charge(bucket, arrived_s)
            counts[SWITCHED] += 1
        else:
            note = tables.opened[counts[OPENED]]
            note.time_s, note.link = arrived_s, name
            copy(frame, tables.opened_frames[counts[OPENED]])
            erase(frame)
            counts[OPENED] += 1
    return left


@inlined
def depart(tables: Tables, batch: Batch, now_s: float, until_s: float) -> int:
    """Fills the batch with what is due by `until_s`, and gives its size."""
    count = 0
    while count < len(batch.envelopes) and tables.next_s[0] <= until_s:
        place = _pop(tables)
        name, frame = tables.held[place].link, tables.frames[place]
        row, late_s = _row_of(tables, name), now_s - tables.held[place].time_s
        if late_s > OVERDUE_S or row == _NONE:
            tables.counts[OVERDUE if late_s > OVERDUE_S else UNKEYED] += 1
        else:
            tables.counts[LATE] += late_s > LATE_S
            envelope = batch.envelopes[count]
            envelope.port = tables.first_port + (name >> 16) - tables.first_node
            envelope.peer, envelope.size = name & 0xFFFF, _BODY_AT + len(frame) + TAG_BYTES
            envelope.waiting = True
            _seal(tables, tables.links[row], name >> 16, frame, batch.data[count, : envelope.size])
            count += 1
        erase(frame)
    return count


TABLES, _BATCH = Tables.blank(Geometry(), 0, 0, 1, 1), Batch.blank(1)
"""Examples, for their types."""


@kernel(TABLES, _BATCH, 0)
def forward_now(tables: Tables, batch: Batch, count: int) -> int:
    return forward(tables, batch, count)


@kernel(TABLES, _BATCH, 0.0, 0.0)
def depart_now(tables: Tables, batch: Batch, now_s: float, until_s: float) -> int:
    return depart(tables, batch, now_s, until_s)


@kernel(TABLES, 0, b"", 0.0)
def hold(tables: Tables, name: int, frame: bytes, leave_s: float) -> bool:
    """Whether the link has taken the frame."""
    place = tables.frames[tables.heap[tables.sizes[_HELD]]]
    taken = len(frame) == len(place) and _push(tables, name, leave_s)
    if taken:
        copy(frame, place)
    return taken
