"""Runs a scheduler against real sockets and a real clock, under trio.

Not re-exported by the package, so that short commands need not import trio.
"""

import contextlib
import logging
from collections.abc import Iterator

import trio

from orbitmix.errors import PeerError

from ._scheduler import Job, Scheduler
from ._sockets import Sockets

log = logging.getLogger(__name__)

# A round through trio costs as much as switching ten packets. So while something is due within a
# slice we wait in the selector ourselves, and let other tasks run once a slice. Slices are short
# while a thread may have a result for us.
_SLICE_S = 0.25
_SHORT_SLICE_S = 0.005


class Shell:
    def __init__(self, scheduler: Scheduler, sockets: Sockets) -> None:
        self._scheduler = scheduler
        self._sockets = sockets
        self._idle = trio.CancelScope()
        self._working = 0

    async def run(self) -> None:
        """Returns only if the system's clock steps, once the work under way has ended."""
        scheduler, sockets, clock = self._scheduler, self._sockets, self._sockets.clock
        async with trio.open_nursery() as nursery:
            while True:
                clock.compare()
                if clock.stepped:
                    return
                with self._surviving():
                    slice_s = _SHORT_SLICE_S if self._working else _SLICE_S
                    slice_ends_s = clock.now_s() + slice_s
                    sockets.turn(0)
                    while scheduler.next_s < slice_ends_s > scheduler.now_s and not scheduler.jobs:
                        sockets.turn(slice_s)
                while scheduler.jobs:
                    self._working += 1
                    nursery.start_soon(self._work, scheduler.jobs.pop(0))
                with trio.move_on_after(max(0, scheduler.next_s - clock.now_s())) as self._idle:
                    await trio.lowlevel.wait_readable(sockets.fileno())

    async def _work(self, job: Job) -> None:
        try:
            result = await trio.to_thread.run_sync(job.work, abandon_on_cancel=True)
        except Exception as error:
            result = error
        self._working -= 1
        self._scheduler.now_s = self._sockets.clock.now_s()
        with self._surviving():
            job.done(result)
        self._idle.cancel()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        """A bug that one datagram trips must not take down the hundreds of satellites beside it."""
        try:
            yield
        except PeerError as error:
            self._scheduler.drop(error.reason)
        except Exception:
            self._scheduler.counters["internal_errors"] += 1
            if self._scheduler.counters["internal_errors"].bit_count() == 1:  # The 1st, 2nd, 4th...
                log.exception("internal error")
