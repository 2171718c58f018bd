"""Runs schedulers against real sockets and a real clock, under trio.

Being woken costs more than the datagram that did it. So sockets are read and written only on the
ticks of a fixed clock, each time for all that has gathered. The kernel notes when a datagram came.
In a busy process only fast paths have every tick, and cores have their turns further apart.

Not re-exported by the package, so that short commands need not import trio.
"""

import logging
import math
import selectors
from collections import deque
from collections.abc import Callable, Sequence
from operator import call
from typing import TypeVar

import trio

from orbitmix.errors import PeerError

from ._clock import Clock
from ._scheduler import Job, Scheduler
from ._sockets import Sockets
from ._timing import TICK_S

log = logging.getLogger(__name__)
T = TypeVar("T")

# A round through trio costs as much as switching ten packets. So while something is due within a
# slice we wait by ourselves, and let other tasks run once a slice. Slices are short while a thread
# may have a result for us.
_SLICE_S = 0.25
_SHORT_SLICE_S = 0.005
_IDLE_TASKS_S = 0.002  # Or until the next turn. Long enough to warm the processor's caches.


class Shell:
    def __init__(
        self,
        clock: Clock,
        daemons: Sequence[Sockets],
        after_turn: Callable[[], None] = lambda: None,
    ) -> None:
        """Each of `daemons` is the sockets of one scheduler. They all have the same timing."""
        self._clock = clock
        self._daemons = daemons
        self._after_turn = after_turn
        self._schedulers = deque(daemon.scheduler for daemon in daemons)
        self._selector = selectors.DefaultSelector()
        for daemon in daemons:
            self._selector.register(daemon, selectors.EVENT_READ)
        self._turn_s = daemons[0].scheduler.timing.turn_s
        self._next_turn_s = 0.0
        self._hurry = False  # The next turn is to begin at once.
        self._polled = [daemon for daemon in daemons if daemon.busy_polls]
        self._idle = trio.CancelScope()
        self._working = 0

    async def run(self) -> None:
        """Returns only if the system's clock steps, once the work under way has ended."""
        clock = self._clock
        with self._selector:
            async with trio.open_nursery() as nursery:
                while True:
                    clock.compare()
                    if clock.stepped:
                        return
                    wake_s = self._serve(_SHORT_SLICE_S if self._working else _SLICE_S)
                    for scheduler in self._schedulers:
                        while scheduler.jobs:
                            self._working += 1
                            nursery.start_soon(self._work, scheduler, scheduler.jobs.pop(0))
                    with trio.move_on_after(max(0, wake_s - clock.now_s())) as self._idle:
                        await trio.lowlevel.wait_readable(self._selector.fileno())

    def _serve(self, slice_s: float) -> float:
        """Serves turns until the slice ends or there is a job. Says when to be called again."""
        now_s = self._clock.now_s
        ends_s = now_s() + slice_s
        while True:
            self._rest()
            wake_s = self._turn(now_s()) - self._turn_s - TICK_S  # Selectors round time-outs up.
            self._after_turn()
            if self._is_behind() or not self._do_idle_tasks():
                wake_s, self._hurry = now_s(), True
            if max(wake_s, now_s()) >= ends_s or any(each.jobs for each in self._schedulers):
                return wake_s
            if wake_s > now_s():
                self._selector.select(wake_s - now_s())

    def _is_behind(self) -> bool:
        return self._hurry or self._clock.now_s() > self._next_turn_s

    def _rest(self) -> None:
        """Until the next turn. A fast path goes on meanwhile, if its daemon is the only one."""
        now_s, turn_s, first = self._clock.now_s, self._turn_s, self._daemons[0]
        if not self._hurry:
            since_s = now_s()
            _surviving(first.scheduler, first.rest, since_s + -since_s % turn_s)
        soon_s = now_s() + TICK_S / 2
        self._next_turn_s, self._hurry = soon_s + -soon_s % turn_s, False

    def _serve_one(self, daemon: Sockets) -> None:
        self._hurry |= daemon.turn(0)

    def _turn(self, now_s: float) -> float:
        """Gives a turn to each daemon that has something to do. Says when one next will."""
        self._send(now_s)  # First, so that the times of packets do not show the work.
        ready = {key.fileobj for key, _ in self._selector.select(0)}.union(self._polled)
        next_s, sent_s = math.inf, now_s
        for daemon in self._daemons:
            due_s = daemon.next_s()
            if due_s <= now_s or daemon in ready:
                _surviving(daemon.scheduler, self._serve_one, daemon)
                due_s = daemon.next_s()
                if daemon.scheduler.now_s > sent_s + self._turn_s:  # This turn is a long one.
                    self._send(sent_s := self._clock.now_s())
            if due_s < next_s:
                next_s = due_s
        return next_s

    def _send(self, now_s: float) -> None:
        early_s = self._turn_s / 2
        for daemon in self._daemons:
            if daemon.busy_polls or daemon.scheduler.has_to_send(now_s + early_s):
                _surviving(daemon.scheduler, daemon.send, early_s)

    def _do_idle_tasks(self) -> bool:
        """Daemons take turns at them. False if time ran out."""
        now_s, schedulers = self._clock.now_s, self._schedulers
        ends_s = max(now_s() + _IDLE_TASKS_S, self._next_turn_s)
        for turn, scheduler in enumerate(schedulers):
            while scheduler.idle_tasks:
                _surviving(scheduler, call, scheduler.idle_tasks.popleft())
                if now_s() > ends_s:
                    schedulers.rotate(-1 - turn)
                    return False
        return True

    async def _work(self, scheduler: Scheduler, job: Job) -> None:
        try:
            result = await trio.to_thread.run_sync(job.work, abandon_on_cancel=True)
        except Exception as error:
            result = error
        self._working -= 1
        scheduler.now_s = self._clock.now_s()
        _surviving(scheduler, job.done, result)
        self._idle.cancel()


def _surviving(scheduler: Scheduler, action: Callable[[T], None], argument: T) -> None:
    """A bug that one datagram trips must not take down the hundreds of satellites beside it."""
    try:
        action(argument)
    except PeerError as error:
        scheduler.drop(error.reason)
    except Exception:
        scheduler.counters["internal_errors"] += 1
        if scheduler.counters["internal_errors"].bit_count() == 1:  # The 1st, 2nd, 4th...
            log.exception("internal error")
