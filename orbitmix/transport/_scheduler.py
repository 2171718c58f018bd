"""Where a core meets its shell.

A core never touches a socket or a clock. It registers a handler for each port, reads the time from
`now_s`, and leaves here what it wants done: timers, datagrams to send, and slow work. A shell does
it: `Shell` with trio and UDP, or a simulation with a virtual clock and an in-memory network.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

from orbitmix.errors import PeerError

from ._delay_line import Address, Datagram, DelayLine
from ._timers import Timers
from ._timing import Timing
from ._witness import Witness

T = TypeVar("T")

_BEAT_S = 0.5


class Resolution(Enum):
    """Of a host's name."""

    PENDING = auto()
    FAILED = auto()


class Job(NamedTuple):
    work: Callable[[], Any]
    done: Callable[[Any], None]


class _Counters(Counter[str]):
    """Counts twice as fast: a Counter's own `__delitem__` puts all its stores on a slow path."""

    __delitem__ = dict.__delitem__  # type: ignore[assignment]


class Scheduler:
    def __init__(
        self, now_s: float, queue_packets: int = 50_000, timing: Timing | None = None
    ) -> None:
        self.timing = timing or Timing()
        self.counters: Counter[str] = _Counters()
        self._first_beat_s = now_s
        self._timers = Timers()
        self._delay_line = DelayLine(queue_packets, self.counters)
        # Not wrapped in methods, since every packet calls them.
        self.at = self._timers.at
        self.send_at = self._delay_line.hold_packet

        # What the shell tells the core.
        self.now_s = now_s
        """Unix time, which never steps. Against a time from disk or from a peer, it may have."""
        self.arrived_s = now_s
        """When the datagram in hand reached its socket."""
        self.unresolved: dict[str, Resolution] = {}
        """The host names that have had no address yet, and why."""
        self.witness: Witness | None = None

        # What the core leaves for the shell.
        self.ports: dict[int, Callable[[bytes, Address], None]] = {}
        self.outgoing: list[Datagram] = []
        self.jobs: list[Job] = []
        self.idle_tasks: deque[Callable[[], None]] = deque()
        """Short steps of work to do early, if the process has time to spare. They may never run,
        so they must change nothing but how long later work takes."""

    # For the core, beside `at` and `send_at`.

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

    def sending_at(self, when_s: float, action: Callable[[], None]) -> None:
        """Runs `action` now, and holds back the control datagrams that it sends."""
        before = len(self.outgoing)
        action()
        for datagram in self.outgoing[before:]:
            self._delay_line.hold_control(when_s, datagram)
        del self.outgoing[before:]

    def offload(self, work: Callable[[], T], done: Callable[[T | Exception], None]) -> None:
        """Runs `work` off the event loop, then `done` on it with the result or the exception."""
        self.jobs.append(Job(work, done))

    def drop(self, reason: str) -> None:
        self.counters["dropped_" + reason] += 1

    # For the shell.

    def receive(self, port: int, data: bytes, source: Address, arrived_s: float) -> None:
        self.arrived_s = arrived_s
        try:
            self.ports[port](data, source)
        except PeerError as error:
            self.drop(error.reason)

    @property
    def next_s(self) -> float:
        """When `advance` should be called next."""
        timer_s, datagram_s = self._timers.next_s(), self._delay_line.next_s()
        return timer_s if timer_s < datagram_s else datagram_s

    def advance(
        self, now_s: float, early_s: float = 0.0, enough: Callable[[], bool] = lambda: False
    ) -> None:
        """Runs the timers that are due, until it has done `enough`. Then it does a `release`."""
        self.now_s = now_s
        self._timers.run(now_s, enough)
        self._delay_line.release(now_s, early_s, self.outgoing)

    def has_to_send(self, by_s: float) -> bool:
        return self._delay_line.next_s() <= by_s or bool(self.outgoing)

    def release(self, now_s: float, early_s: float) -> None:
        """Moves the datagrams that are due within `early_s` to `outgoing`."""
        self._delay_line.release(now_s, early_s, self.outgoing)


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
