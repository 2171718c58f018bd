"""Keeps other providers' sealed chunks until they are picked up: in memory, and not for long.

Nothing is promised. A chunk that is dropped here is one more erasure to its sender.
"""

from collections import OrderedDict, deque
from itertools import count

from orbitmix.delivery import Parked
from orbitmix.settings import Limits
from orbitmix.transport import Scheduler

_SWEEP_EVERY_S = 5.0
_OVERHEAD_BYTES = 1000  # What Python needs beside the chunk, so that tiny ones fill the quota too.


class ParkingLot:
    def __init__(self, limits: Limits, scheduler: Scheduler) -> None:
        self._limits = limits
        self._scheduler = scheduler
        self._tickets = count()
        self._chunks: OrderedDict[int, tuple[Parked, float]] = OrderedDict()  # Oldest first.
        self._spots: dict[bytes, deque[int]] = {}
        self._used_bytes = 0
        scheduler.every(_SWEEP_EVERY_S, self._expire)

    def __len__(self) -> int:
        return len(self._chunks)

    def park(self, parked: Parked) -> None:
        """When it is full the oldest go. Those that anyone wants are soon picked up."""
        ticket = next(self._tickets)
        self._chunks[ticket] = parked, self._scheduler.now_s
        self._spots.setdefault(parked.spot, deque()).append(ticket)
        self._used_bytes += len(parked.sealed) + _OVERHEAD_BYTES
        while self._used_bytes > self._limits.parked_bytes:
            self._drop_oldest("parked_evicted")

    def pick_up(self, spots: list[bytes]) -> Parked | None:
        return next((self._remove(spot) for spot in spots if spot in self._spots), None)

    def _remove(self, spot: bytes) -> Parked:
        parked, _ = self._chunks.pop(self._spots[spot].popleft())
        if not self._spots[spot]:
            del self._spots[spot]
        self._used_bytes -= len(parked.sealed) + _OVERHEAD_BYTES
        return parked

    def _oldest(self) -> tuple[Parked, float]:
        return next(iter(self._chunks.values()))

    def _drop_oldest(self, counter: str) -> None:
        self._remove(self._oldest()[0].spot)
        self._scheduler.counters[counter] += 1

    def _expire(self) -> None:
        while self._chunks and self._oldest()[1] < self._scheduler.now_s - self._limits.parked_s:
            self._drop_oldest("parked_expired")
