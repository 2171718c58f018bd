"""The fast path of a mixnode: compiled code switches the frames of its perfect links.

A link is in the tables while it has a session. The session's counters then live there too, so the
kernels and Python can take turns at sealing, and never use a nonce twice.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import PeerError
from orbitmix.noise import Session
from orbitmix.packet.in_place import NOTE_TO_MIX
from orbitmix.settings import Config
from orbitmix.transport import Alarm, Clock, Datagram, Scheduler, Sockets
from orbitmix.transport.batch import Batch
from orbitmix.transport.fast_sockets import FastSockets
from orbitmix.transport.syscalls import Wires

from ._forwarding import depart_now, forward_now, pool_now, send_now
from ._link import Link
from ._pump import pump
from ._tables import (
    LATE,
    LEFT,
    OVERDUE,
    QUEUE_FULL,
    QUEUED,
    RELEASED,
    SWITCHED,
    UNKEYED,
    Bytes,
    Tables,
)

_LINKS_EACH = 64  # On average, for each satellite. Any more links stay with Python.
_MAX_HELD = 100_000  # Likewise.
_MAX_WAITING = 8192  # What takes about a second to mix.
_MIXED_AT_ONCE = 16
_COUNTERS = [
    *((SWITCHED, counter) for counter in ("link_received", "switched", "link_sent")),
    (QUEUED, "link_received"),
    (RELEASED, "link_sent"),
    (QUEUE_FULL, "dropped_queue_full"),
    (LATE, "late"),
    (OVERDUE, "dropped_overdue"),
    (UNKEYED, "dropped_link_unkeyed"),
]


class Handlers(NamedTuple):
    """Who gets the frames that the kernels do not send on."""

    accept: Callable[[Link, bytes], None]
    """One that has been opened, and no more."""
    mix_all: Callable[[NDArray[Any], Bytes], int]
    """Some that are to be unwrapped here. Gives how many of the first it has taken."""
    deliver: Callable[[int, bytes], None]
    """Each of the rest, with its node."""
    launch: Callable[[int, bytes, float], None]
    """One that has left its pool."""


class LinkFastPath:
    def __init__(self, config: Config, scheduler: Scheduler, handlers: Handlers) -> None:
        self.addresses = config.roster.node_addresses()
        self._scheduler = scheduler
        self._handlers = handlers
        nodes, held = config.member.nodes, min(config.settings.limits.queue_packets, _MAX_HELD)
        port, rows = config.member.node_port(nodes[0]), _LINKS_EACH * len(nodes)
        self._tables = Tables.blank(config.geometry, nodes[0], port, rows, held, _MAX_WAITING)
        self._next_s: Sequence[float] = self._tables.next_s.data.cast("B").cast("d")
        self._free_rows = list(reversed(range(rows)))
        self._entered: dict[int, tuple[Link, Session, int]] = {}
        self._left: deque[tuple[Callable[[], None], float]] = deque()
        self._handing_up = Alarm(scheduler, self._hand_up)
        self._single = Batch.blank(1)

    def review(self, link: Link) -> None:
        """Must hear of every change to the link's session, delay, or being up or perfect."""
        name, session = link.end.node << 16 | link.end.peer, link.end.sessions.current
        if name in self._entered and self._entered[name][1] is not session:
            self._remove(name)
        if session and name not in self._entered and self._free_rows:
            self._enter(name, link, session)
        if name in self._entered:
            row = self._tables.links[self._entered[name][2]]
            row["delay_s"] = link.delay_s
            row["takes_frames"] = link.perfect and link.down_since_s is None

    @property
    def next_s(self) -> float:
        return self._next_s[0]

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> bool:
        """False if the frame is left to Python."""
        taken = send_now(self._tables, node, peer, frame, leave_s)
        self._scheduler.counters["link_sent"] += taken
        return taken

    def pool_all(self, notes: NDArray[Any], frames: Bytes) -> int:
        """Launches unwrapped frames after their delays. Gives how many of the first it took."""
        return pool_now(self._tables, notes, frames)

    def pool(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> bool:
        notes = np.array([(mix, since_s, delay_s)], NOTE_TO_MIX)
        return bool(self.pool_all(notes, np.frombuffer(bytearray(frame), np.uint8)[None]))

    def pool_sizes(self) -> Counter[int]:
        return self._tables.pool_sizes()

    def sockets(self, host: str, clock: Clock) -> Sockets:
        return FastSockets(self._scheduler, host, clock, self)

    def offer(self, port: int, data: bytes) -> bool:
        batch = self._single
        if len(data) > batch.data.shape[1]:
            return False
        batch.envelopes[0] = port, 0, len(data), True, self._scheduler.now_s
        batch.data[0].data[: len(data)] = data
        return not self.forward(batch, 1)

    def departures(self) -> list[Datagram]:
        batch, leaving = self._single, []
        while self.next_s <= self._scheduler.now_s:
            if self.depart(batch, self._scheduler.now_s):
                port, peer, size, *_ = batch.envelopes[0].item()
                leaving.append((port, batch.data[0, :size].tobytes(), self.addresses[peer]))
        return leaving

    def forward(self, batch: Batch, count: int) -> int:
        left = forward_now(self._tables, batch, count)
        self._take_counts()
        return left

    def depart(self, batch: Batch, until_s: float) -> int:
        count = depart_now(self._tables, batch, self._scheduler.now_s, until_s)
        self._take_counts()
        return count

    def pump(self, wires: Wires, arrived: Batch, leaving: Batch, until_s: float) -> tuple[int, int]:
        left = pump(self._tables, wires, arrived, leaving, self._scheduler.now_s, until_s)
        self._take_counts()
        return left

    def _take_counts(self) -> None:
        if any(counts := self._tables.counts.tolist()):
            self._tables.counts.fill(0)
            for place, counter in _COUNTERS:
                if counts[place]:
                    self._scheduler.counters[counter] += counts[place]
            if counts[LEFT]:
                self._take_left(counts[LEFT])
            if counts[LEFT] or counts[QUEUED]:
                self._handing_up.set(self._scheduler.now_s)

    def _take_left(self, count: int) -> None:
        tables, handlers = self._tables, self._handlers
        for at, (time_s, name, pooled, _) in enumerate(tables.left[:count].tolist()):
            frame = tables.left_frames[at].tobytes()
            if pooled:
                self._leave(partial(handlers.launch, name >> 16, frame, time_s), time_s)
            else:
                self._leave(partial(handlers.accept, self._entered[name][0], frame), time_s)
        tables.left[:count] = tables.left_frames[:count] = 0

    def _leave(self, action: Callable[[], None], arrived_s: float) -> None:
        if len(self._left) < _MAX_WAITING:
            self._left.append((action, arrived_s))
        else:
            self._scheduler.drop("queue_full")

    def _hand_up(self) -> None:
        """Mixes a few at a time, so that switching goes on while there is much to mix."""
        scheduler = self._scheduler
        try:
            if self._tables.has_to_mix():
                self._mix_some()
            while self._left:
                action, scheduler.arrived_s = self._left.popleft()
                try:
                    action()
                except PeerError as error:
                    scheduler.drop(error.reason)
        finally:
            if self._left or self._tables.has_to_mix():
                self._handing_up.set(scheduler.now_s)

    def _mix_some(self) -> None:
        """After an unusual frame Python takes the rest, so a flood is not unwrapped twice over."""
        notes, frames = self._tables.take_to_mix(_MIXED_AT_ONCE)
        try:
            for at in range(self._handlers.mix_all(notes, frames), len(notes)):
                node, arrived_s, _ = notes[at].item()
                self._leave(partial(self._handlers.deliver, node, frames[at].tobytes()), arrived_s)
        finally:
            notes[:] = frames[:] = 0

    def _enter(self, name: int, link: Link, session: Session) -> None:
        row = self._free_rows.pop()
        entry = self._tables.links[row]
        entry["outward"] = memoryview(session.outward.keys)
        entry["inward"] = memoryview(session.inward.keys)
        if link.limit:
            link.limit.keep_bucket_in(entry["bucket"].data)
        session.keep_counters_in(entry["counters"].data)
        self._entered[name] = link, session, row
        self._tables.name(name, row)

    def _remove(self, name: int) -> None:
        link, session, row = self._entered.pop(name)
        self._tables.unname(name)
        session.keep_counters_in([0, 0])
        if link.limit:
            link.limit.keep_bucket_in([0.0] * 3)
        self._tables.links[row] = 0  # Erases the keys.
        self._free_rows.append(row)
