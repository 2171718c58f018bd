"""The fast path of a mixnode: compiled code switches the frames of perfect links, and mixes.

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
from orbitmix.links import Link, LinkFastPath
from orbitmix.mixing import EpochKeys
from orbitmix.noise import Session
from orbitmix.settings import Config
from orbitmix.transport import Alarm, Clock, Datagram, Scheduler, Sockets

from ._batch import Batch
from ._forwarding import depart_now, forward_now, pool_now, send_now
from ._frames import NOTE_TO_MIX
from ._native import Bytes
from ._sockets import FastSockets
from ._tables import (
    LATE,
    LEFT,
    OVERDUE,
    QUEUE_FULL,
    QUEUED,
    RELEASED,
    SWITCHED,
    UNKEYED,
    Tables,
)
from ._unwrapping import unwrap_all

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


class SlowPath(NamedTuple):
    """The mixnode's Python, which gets every frame that the kernels do not send on."""

    accept: Callable[[Link, bytes], None]
    """One that has been opened, and no more."""
    deliver: Callable[[int, bytes], None]
    """One that is to be unwrapped at that node, but is unusual."""
    hold: Callable[[int, bytes, float, float], None]
    """One that has been unwrapped at that mix, with its delay and the time that counts from."""
    launch: Callable[[int, bytes, float], None]
    """One that has left its pool."""


class Mixing(NamedTuple):
    keys: Callable[[int], EpochKeys | None]
    """Of the key epoch that a frame names. Without them, it is left to Python."""
    longest_delay_s: float
    only_delays: bool
    """Pools with no rule but the delay are a delay line, and the kernels have one."""


class CompiledFastPath(LinkFastPath):
    """It is also the `transport.FastPath` of its core."""

    def __init__(
        self, config: Config, scheduler: Scheduler, slow: SlowPath, mixing: Mixing
    ) -> None:
        self.addresses = config.roster.node_addresses()
        self._scheduler = scheduler
        self._slow = slow
        self._mixing = mixing
        nodes, held = config.member.nodes, min(config.settings.limits.queue_packets, _MAX_HELD)
        port, rows = config.member.node_port(nodes[0]), _LINKS_EACH * len(nodes)
        self.tables = Tables.blank(config.geometry, nodes[0], port, rows, held, _MAX_WAITING)
        self._next_s: Sequence[float] = self.tables.next_s.data.cast("B").cast("d")
        self._free_rows = list(reversed(range(rows)))
        self._entered: dict[int, tuple[Link, Session, int]] = {}
        self._left: deque[tuple[Callable[[], None], float]] = deque()
        self._handing_up = Alarm(scheduler, self._hand_up)
        self._single = Batch.blank(1)

    def review(self, link: Link) -> None:
        name, session = link.end.node << 16 | link.end.peer, link.end.sessions.current
        if name in self._entered and self._entered[name][1] is not session:
            self._remove(name)
        if session and name not in self._entered and self._free_rows:
            self._enter(name, link, session)
        if name in self._entered:
            row = self.tables.links[self._entered[name][2]]
            row["delay_s"] = link.delay_s
            row["takes_frames"] = link.perfect and link.down_since_s is None

    @property
    def next_s(self) -> float:
        return self._next_s[0]

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> bool:
        taken = send_now(self.tables, node, peer, frame, leave_s)
        self._scheduler.counters["link_sent"] += taken
        return taken

    def pool(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> bool:
        if not self._mixing.only_delays:
            return False
        notes = np.array([(mix, since_s, delay_s)], NOTE_TO_MIX)
        return bool(pool_now(self.tables, notes, np.frombuffer(bytearray(frame), np.uint8)[None]))

    def pool_sizes(self) -> Counter[int]:
        return self.tables.pool_sizes()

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
        left = forward_now(self.tables, batch, count)
        self.catch_up()
        return left

    def depart(self, batch: Batch, until_s: float) -> int:
        count = depart_now(self.tables, batch, self._scheduler.now_s, until_s)
        self.catch_up()
        return count

    def catch_up(self) -> None:
        if any(counts := self.tables.counts.tolist()):
            self.tables.counts.fill(0)
            for place, counter in _COUNTERS:
                if counts[place]:
                    self._scheduler.counters[counter] += counts[place]
            if counts[LEFT]:
                self._take_left(counts[LEFT])
            if counts[LEFT] or counts[QUEUED]:
                self._handing_up.set(self._scheduler.now_s)

    def _take_left(self, count: int) -> None:
        tables, slow = self.tables, self._slow
        for at, (time_s, name, pooled, _) in enumerate(tables.left[:count].tolist()):
            frame = tables.left_frames[at].tobytes()
            if pooled:
                self._leave(partial(slow.launch, name >> 16, frame, time_s), time_s)
            else:
                self._leave(partial(slow.accept, self._entered[name][0], frame), time_s)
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
            if self.tables.has_to_mix():
                self._mix_some()
            while self._left:
                action, scheduler.arrived_s = self._left.popleft()
                try:
                    action()
                except PeerError as error:
                    scheduler.drop(error.reason)
        finally:
            if self._left or self.tables.has_to_mix():
                self._handing_up.set(scheduler.now_s)

    def _mix_some(self) -> None:
        """After an unusual frame Python takes the rest, so a flood is not unwrapped twice over."""
        notes, frames = self.tables.take_to_mix(_MIXED_AT_ONCE)
        try:
            for at in range(self._mix_usual(notes, frames), len(notes)):
                node, arrived_s, _ = notes[at].item()
                self._leave(partial(self._slow.deliver, node, frames[at].tobytes()), arrived_s)
        finally:
            notes[:] = frames[:] = 0

    def _mix_usual(self, notes: NDArray[Any], frames: Bytes) -> int:
        """Gives how many of the first it has taken."""
        if (keys := self._mixing.keys(int(frames[0, 0]))) is None:
            return 0
        count = unwrap_all(keys, notes, frames, self._mixing.longest_delay_s)
        self._scheduler.counters["mixed"] += count
        held = pool_now(self.tables, notes[:count], frames) if self._mixing.only_delays else 0
        for at in range(held, count):
            mix, arrived_s, delay_s = notes[at].item()
            self._slow.hold(mix, frames[at].tobytes(), delay_s, arrived_s)
        return count

    def _enter(self, name: int, link: Link, session: Session) -> None:
        row = self._free_rows.pop()
        entry = self.tables.links[row]
        entry["outward"] = memoryview(session.outward.keys)
        entry["inward"] = memoryview(session.inward.keys)
        if link.limit:
            link.limit.keep_bucket_in(entry["bucket"].data)
        session.keep_counters_in(entry["counters"].data)
        self._entered[name] = link, session, row
        self.tables.name(name, row)

    def _remove(self, name: int) -> None:
        link, session, row = self._entered.pop(name)
        self.tables.unname(name)
        session.keep_counters_in([0, 0])
        if link.limit:
            link.limit.keep_bucket_in([0.0] * 3)
        self.tables.links[row] = 0  # Erases the keys.
        self._free_rows.append(row)
