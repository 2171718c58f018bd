"""The pools of all the mixes in one process: holds their packets, within one bound."""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from orbitmix.mixing import Pool

T = TypeVar("T")

_SHED_ONE_IN = 16


class Pools(Generic[T]):
    def __init__(
        self,
        new_pool: Callable[[], Pool],
        capacity: int,
        rng: Random,
        make_cover: Callable[[int], T | None],
    ) -> None:
        self._new_pool = new_pool
        self._capacity = capacity
        self._rng = rng
        self._make_cover = make_cover
        self._pools: dict[int, Pool] = {}
        self._due_s: dict[int, float] = {}
        self._timers: list[tuple[float, int]] = []  # Those that `_due_s` has outdated are skipped.
        self._packets: dict[int, tuple[int, T]] = {}  # By number, with their mixes.
        self._added = 0
        self._numbers_held = 0  # A pool keeps the number of a packet that was shed.
        self._leaving: list[tuple[int, T, float]] = []
        self.shed = 0
        """Packets dropped because the pools were full."""
        self.short = 0
        """Releases that lacked their cover, because none could be made."""

    def sizes(self) -> Counter[int]:
        return Counter(mix for mix, _ in self._packets.values())

    @property
    def next_s(self) -> float:
        """When `release` should be called next."""
        if self._leaving:
            return self._leaving[0][2]
        return self._timers[0][0] if self._timers else math.inf

    def add(self, mix: int, packet: T, delay_s: float, now_s: float) -> None:
        if self._numbers_held >= 2 * self._capacity:
            self.shed += 1
            return
        if len(self._packets) >= self._capacity:
            self._shed_at_random()
        self._added += 1
        self._numbers_held += 1
        self._packets[self._added] = mix, packet
        if mix not in self._pools:
            self._pools[mix] = self._new_pool()
        self._pools[mix].add(self._added, delay_s, now_s)
        self._run(mix, now_s)

    def release(self, now_s: float) -> list[tuple[int, T, float]]:
        """The packets that leave by `now_s`: the mix, the packet, and since when it was free to."""
        while self._timers and self._timers[0][0] <= now_s:
            due_s, mix = heapq.heappop(self._timers)
            if self._due_s.get(mix) == due_s:
                self._run(mix, due_s)
        leaving, self._leaving = self._leaving, []
        return leaving

    def _run(self, mix: int, until_s: float) -> None:
        pool = self._pools[mix]
        while (due_s := pool.next_s()) <= until_s:
            short = False
            for number in pool.release(due_s):
                if number is not None:
                    self._numbers_held -= 1
                    if held := self._packets.pop(number, None):
                        self._leaving.append((*held, due_s))
                elif (cover := self._make_cover(mix)) is not None:
                    self._leaving.append((mix, cover, due_s))
                else:
                    short = True
            self.short += short
        if due_s != self._due_s.get(mix) and due_s < math.inf:
            heapq.heappush(self._timers, (due_s, mix))
        self._due_s[mix] = due_s

    def _shed_at_random(self) -> None:
        """Makes room without favouring new packets, so that a flood cannot flush the old ones."""
        count = max(1, len(self._packets) // _SHED_ONE_IN)
        for number in self._rng.sample(list(self._packets), count):
            del self._packets[number]
        self.shed += count
