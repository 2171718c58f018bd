"""Runs schedulers against real sockets and a real clock, under trio.

Not re-exported by the package, so that short commands need not import trio.
"""

import logging
import selectors
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import trio

from orbitmix.errors import PeerError

from ._clock import Clock
from ._scheduler import Job, Scheduler
from ._sockets import Sockets

log = logging.getLogger(__name__)
T = TypeVar("T")

# A round through trio costs as much as switching ten packets. So while something is due within a
# slice we wait by ourselves, and let other tasks run once a slice. Slices are short while a thread
# may have a result for us.
_SLICE_S = 0.25
_SHORT_SLICE_S = 0.005
# Being woken costs more than the datagram that did it. So a busy process sleeps through a tick, and
# then reads and writes all that has gathered. The kernel has noted when each datagram came.
_TICK_S = 0.002


class Shell:
    def __init__(self, clock: Clock, daemons: Sequence[Sockets]) -> None:
        """Each of `daemons` is the sockets of one scheduler."""
        self._clock = clock
        self._daemons = daemons
        self._schedulers = [daemon.scheduler for daemon in daemons]
        self._selector = selectors.DefaultSelector()
        for daemon in daemons:
            self._selector.register(daemon, selectors.EVENT_READ)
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
                    next_s = self._serve(_SHORT_SLICE_S if self._working else _SLICE_S)
                    for scheduler in self._schedulers:
                        while scheduler.jobs:
                            self._working += 1
                            nursery.start_soon(self._work, scheduler, scheduler.jobs.pop(0))
                    with trio.move_on_after(max(0, next_s - clock.now_s())) as self._idle:
                        await trio.lowlevel.wait_readable(self._selector.fileno())

    def _serve(self, slice_s: float) -> float:
        """Takes turns until the slice ends or there is a job. Says when the next turn is due."""
        now_s, wait_s = self._clock.now_s, 0.0
        ends_s = now_s() + slice_s
        while True:
            ready = {key.fileobj for key, _ in self._selector.select(wait_s)}
            began_s, next_s = now_s(), ends_s + _SLICE_S
            for daemon in self._daemons:
                scheduler = daemon.scheduler
                due_s = scheduler.next_s
                if due_s <= began_s or daemon in ready or scheduler.outgoing:
                    _surviving(scheduler, daemon.turn, 0)
                    due_s = scheduler.next_s
                if scheduler.jobs:
                    ends_s = began_s
                next_s = min(next_s, due_s)
            if max(next_s, now_s()) >= ends_s:
                return next_s
            if next_s < began_s + _TICK_S and (rest_s := began_s + _TICK_S - now_s()) > 0:
                time.sleep(rest_s)
            wait_s = next_s - now_s()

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
