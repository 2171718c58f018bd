"""Everything that protocol logic wants done: timers, datagrams to send, and slow work.

Protocol logic never touches a socket or a clock. It registers a handler for each port, reads the
time from `now_s`, and leaves its wishes here. A shell carries them out: `Shell` with trio and UDP,
or a test with a virtual clock and an in-memory network.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from enum import Enum, auto
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

from orbitmix.errors import PeerError

if TYPE_CHECKING:
    from .batch import Batch
    from .syscalls import Wires

T = TypeVar("T")
Address = tuple[str, int]
Datagram = tuple[int, bytes, Address]
"""The local port to send from, the bytes, and where to."""

_BEAT_S = 0.5
TICK_S = 0.002
"""A packet leaves on the tick that is nearest to its time, which may be the one before."""
LATE_S = 0.05
OVERDUE_S = 2.0
"""A packet this late is dropped: an overloaded mix that sends its backlog in order does not mix."""


class Lookup(Enum):
    PENDING = auto()
    FAILED = auto()


class Job(NamedTuple):
    work: Callable[[], Any]
    done: Callable[[Any], None]


class FastPath(Protocol):
    """Compiled code that has the first look at a core's datagrams, and holds packets of its own."""

    addresses: dict[int, Address]
    """Of the peers that it sends to."""

    @property
    def next_s(self) -> float: ...

    def forward(self, batch: "Batch", count: int) -> int:
        """Deals with what it can. Gives how many it has left for `Scheduler.receive`."""

    def depart(self, batch: "Batch", until_s: float) -> int:
        """Fills the batch with packets that are due by then, and gives their number."""

    def pump(
        self, wires: "Wires", arrived: "Batch", leaving: "Batch", until_s: float
    ) -> tuple[int, int]:
        """Reads, forwards and sends on every tick before `until_s`. If it leaves datagrams in a
        batch it stops, and gives that batch's size."""


class _Counters(Counter[str]):
    """Counts twice as fast: a Counter's own `__delitem__` puts all its stores on a slow path."""

    __delitem__ = dict.__delitem__  # type: ignore[assignment]


class Scheduler:
    def __init__(self, now_s: float, queue_packets: int = 50_000) -> None:
        self.now_s = now_s
        """Unix time, which never steps. Against a time from disk or from a peer, it may have."""
        self.arrived_s = now_s
        """When the datagram in hand reached its socket."""
        self.ports: dict[int, Callable[[bytes, Address], None]] = {}
        self.outgoing: list[Datagram] = []
        self.lead_s = 0.03
        """How long before it leaves a packet is put together, so that the work does not show."""
        self.cell_lead_s = 0.01
        self.stock_s = 2.0
        """How far ahead packets are made, but for their payloads."""
        self.fast_path: FastPath | None = None
        self.jobs: list[Job] = []
        self.chores: deque[Callable[[], None]] = deque()
        """Short steps of work to do early, if the process has time to spare. They may never run,
        so they must change nothing but how long later work takes."""
        self.counters: Counter[str] = _Counters()
        self.unresolved: dict[str, Lookup] = {}
        """The host names that have had no address yet, and why."""
        self._queue_packets = queue_packets
        self._first_beat_s = now_s
        self._order = 0
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._packets: list[tuple[float, int, Datagram, bool]] = []

    def at(self, when_s: float, action: Callable[[], None]) -> None:
        self._order += 1
        heappush(self._timers, (when_s, self._order, action))

    def every(self, period_s: float, action: Callable[[], None]) -> None:
        """Runs `action` now and on a fixed beat, skipping beats that were missed."""

        def beat(due_s: float) -> None:
            next_s = due_s + period_s * (1 + max(0, (self.now_s - due_s) // period_s))
            self.at(next_s, lambda: beat(next_s))
            action()

        start_s = self.now_s
        self.at(start_s, lambda: beat(start_s))

    def on_beat(self, time_s: float) -> float:
        """The next half-second beat from `time_s`. Timers that share one share a wake-up."""
        return time_s + (self._first_beat_s - time_s) % _BEAT_S

    def send_at(self, when_s: float, datagram: Datagram) -> None:
        """Holds a packet for as long as it would be on its link."""
        if len(self._packets) >= self._queue_packets:
            self.drop("queue_full")
            return
        self._order = order = self._order + 1
        heappush(self._packets, (when_s, order, datagram, True))

    def sending_at(self, when_s: float, action: Callable[[], None]) -> None:
        """Runs `action` now, and holds back what it sends. These are no packets, and never late."""
        before = len(self.outgoing)
        action()
        for datagram in self.outgoing[before:]:
            self._order += 1
            heappush(self._packets, (when_s, self._order, datagram, False))
        del self.outgoing[before:]

    def offload(self, work: Callable[[], T], done: Callable[[T | Exception], None]) -> None:
        """Runs `work` off the event loop, then `done` on it with the result or the exception."""
        self.jobs.append(Job(work, done))

    def drop(self, reason: str) -> None:
        self.counters["dropped_" + reason] += 1

    def receive(self, port: int, data: bytes, source: Address, arrived_s: float) -> None:
        self.arrived_s = arrived_s
        try:
            self.ports[port](data, source)
        except PeerError as error:
            self.drop(error.reason)

    @property
    def next_s(self) -> float:
        """When `advance` should be called next, and the fast path's `depart`."""
        next_s = self._timers[0][0] if self._timers else math.inf
        if self.fast_path:
            next_s = min(next_s, self.fast_path.next_s)
        return min(next_s, self._packets[0][0]) if self._packets else next_s

    def has_to_send(self, by_s: float) -> bool:
        packets = self._packets
        return bool((packets and packets[0][0] <= by_s) or self.outgoing or self.fast_path)

    def advance(
        self, now_s: float, early_s: float = 0.0, enough: Callable[[], bool] = lambda: False
    ) -> None:
        """Runs the timers that are due, until it has done `enough`. Then it does a `release`."""
        self.now_s, timers = now_s, self._timers
        while timers and timers[0][0] <= now_s:
            heappop(timers)[2]()
            if enough():
                break
        self.release(now_s, early_s)

    def release(self, now_s: float, early_s: float) -> None:
        """The packets leave that are due within `early_s`."""
        packets, until_s = self._packets, now_s + early_s
        while packets and packets[0][0] <= until_s:
            due_s, _, datagram, is_packet = heappop(packets)
            if is_packet and now_s - due_s > LATE_S:
                if now_s - due_s > OVERDUE_S:
                    self.drop("overdue")
                    continue
                self.counters["late"] += 1
            self.outgoing.append(datagram)


class Alarm:
    """A timer that can be set over and over, and rings once at the earliest time asked for."""

    def __init__(self, scheduler: Scheduler, action: Callable[[], None]) -> None:
        self._scheduler = scheduler
        self._action = action
        self._set_s: list[float] = []

    def set(self, when_s: float) -> None:
        if when_s < (self._set_s[-1] if self._set_s else math.inf):
            self._set_s.append(when_s)
            self._scheduler.at(when_s, self._ring)

    def _ring(self) -> None:
        self._set_s.pop()
        self._action()
