"""Runs an agenda against real sockets and the wall clock, under trio.

Not re-exported by the package, so that short commands need not import trio.
"""

import contextlib
import logging
import time
from collections.abc import Iterator

import trio

from orbitmix.errors import PeerError

from ._agenda import Agenda, Job
from ._sockets import Sockets

log = logging.getLogger(__name__)

# A round through trio costs as much as switching ten packets. So while packets are due within a
# slice we wait in the selector ourselves, and let other tasks run once a slice.
_SLICE_S = 0.01


class Shell:
    def __init__(self, agenda: Agenda, sockets: Sockets) -> None:
        self._agenda = agenda
        self._sockets = sockets
        self._idle = trio.CancelScope()

    async def run(self) -> None:
        agenda, sockets = self._agenda, self._sockets
        async with trio.open_nursery() as nursery:
            while True:
                with self._surviving():
                    slice_ends_s = time.time() + _SLICE_S
                    sockets.turn(0)
                    while agenda.next_s < slice_ends_s > agenda.now_s and not agenda.jobs:
                        sockets.turn(_SLICE_S)
                while agenda.jobs:
                    nursery.start_soon(self._work, agenda.jobs.pop(0))
                with trio.move_on_after(max(0, agenda.next_s - time.time())) as self._idle:
                    await trio.lowlevel.wait_readable(sockets.fileno())

    async def _work(self, job: Job) -> None:
        try:
            result = await trio.to_thread.run_sync(job.work, abandon_on_cancel=True)
        except Exception as error:
            result = error
        self._agenda.now_s = time.time()
        with self._surviving():
            job.done(result)
        self._idle.cancel()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        """A bug that one datagram trips must not take down the hundreds of satellites beside it."""
        try:
            yield
        except PeerError as error:
            self._agenda.drop(error.reason)
        except Exception:
            self._agenda.counters["internal_errors"] += 1
            if self._agenda.counters["internal_errors"].bit_count() == 1:  # The 1st, 2nd, 4th...
                log.exception("internal error")
