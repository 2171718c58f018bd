"""An operator's public datagrams, sent in place of other packets.

An observer sees each of them go in and come out. So whether one gets a slot is settled before any
task is asked, and nothing here can see a task: if a chunk could delay a datagram, the way out would
show it. In return only a share of the slots is open to them, so they cannot starve the tasks.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random
from typing import NamedTuple

from orbitmix.errors import PeerError
from orbitmix.settings import PublicSettings
from orbitmix.transport import Scheduler

from ._payloads import Public
from ._router import Router, Trip

_MAX_WAIT_S = 10.0
_FAR_ENDS_TRIED = 3
_SPARE_AFTER_S = 1.0  # On average. Long enough that it does not bunch with its round trip.


class _Waiting(NamedTuple):
    far_end: int
    datagram: Public
    expires_s: float


class PublicQueue:
    """The datagrams that wait for a slot, oldest first."""

    def __init__(self, settings: PublicSettings, scheduler: Scheduler) -> None:
        self.share = settings.share
        self._most = settings.queue
        self._scheduler = scheduler
        self._waiting: deque[_Waiting] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def check_room(self) -> None:
        self._expire()
        if len(self._waiting) >= self._most:
            raise PeerError("public_queue_full")

    def add(self, far_end: int, datagram: Public) -> None:
        self.check_room()
        self._waiting.append(_Waiting(far_end, datagram, self._scheduler.now_s + _MAX_WAIT_S))

    def far_ends(self) -> list[int]:
        """Those that datagrams wait for, the longest wait first."""
        self._expire()
        return list(dict.fromkeys(each.far_end for each in self._waiting))

    def pop(self, far_end: int) -> Public:
        oldest = next(each for each in self._waiting if each.far_end == far_end)
        self._waiting.remove(oldest)
        return oldest.datagram

    def _expire(self) -> None:
        while self._waiting and self._waiting[0].expires_s < self._scheduler.now_s:
            self._waiting.popleft()
            self._scheduler.drop("public_expired")


class PublicSlots:
    """Gives datagrams their share of a sender's slots, so that each replaces one packet on average.

    A datagram that takes a round trip's slot replaces two, since it draws no answer. To make up for
    that, the answers' places are open to datagrams too, as spare slots that nothing else uses. So
    one-way slots, round trips and answers all give way alike, and the network's rate is unchanged.
    """

    def __init__(
        self,
        queue: PublicQueue,
        scheduler: Scheduler,
        rng: Random,
        router: Router,
        send: Callable[[Trip, Public, float], None],
    ) -> None:
        """`router` is not the tasks' own, whose successive paths must still avoid each other."""
        self._queue = queue
        self._scheduler = scheduler
        self._rng = rng
        self._router = router
        self._send = send

    def takes(self, round_trip: bool, leaves_s: float) -> bool:
        """Whether a datagram has gone into this slot."""
        if round_trip and self._is_open():
            later_s = self._rng.expovariate(1 / _SPARE_AFTER_S)
            spare = partial(self._use_spare, leaves_s + later_s)
            self._scheduler.at(self._scheduler.now_s + later_s, spare)
        return self._is_open() and self._fill(leaves_s)

    def _is_open(self) -> bool:
        return self._rng.random() < self._queue.share

    def _use_spare(self, leaves_s: float) -> None:
        if leaves_s >= self._scheduler.now_s:  # After a stall they would all leave at once.
            self._fill(leaves_s)

    def _fill(self, leaves_s: float) -> bool:
        for far_end in self._queue.far_ends()[:_FAR_ENDS_TRIED]:
            if trip := self._router.draw(far_end, round_trip=False):
                self._send(trip, self._queue.pop(far_end), leaves_s)
                return True
        return False
