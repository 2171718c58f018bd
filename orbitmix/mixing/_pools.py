"""The pools of all the mixes in one process, on one bounded timer heap."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from orbitmix.settings import Mixing

from ._rules import COVER, WAITS, PoolRule, PoolState, on_arrival, on_timer, take_out

T = TypeVar("T")

_SHED_ONE_IN = 16


class Pools(Generic[T]):
    def __init__(
        self, mixing: Mixing, capacity: int, rng: Random, make_cover: Callable[[int], T | None]
    ) -> None:
        self._rule = rule = PoolRule.of(mixing)
        self._state = PoolState(defaultdict(int), defaultdict(int), {}, [0] * rule.most_leaving)
        self._capacity = capacity
        self._rng = rng
        self._make_cover = make_cover
        self._tickets = 0
        self._timers: list[tuple[float, int, int]] = []  # When, ticket, mix.
        self._packets: dict[int, T] = {}
        self._leaving: list[tuple[int, T, float]] = []
        self.shed = 0
        """Packets dropped because the pools were full."""
        self.short = 0
        """Packets that left below the minimum buffer, because no cover could be made."""

    def sizes(self) -> dict[int, int]:
        return {mix: size for mix, size in self._state.size.items() if size}

    @property
    def next_s(self) -> float:
        """When `release` should be called next."""
        if self._leaving:
            return self._leaving[0][2]
        return self._timers[0][0] if self._timers else math.inf

    def add(self, mix: int, packet: T, delay_s: float, now_s: float) -> None:
        if len(self._timers) >= self._capacity:
            self._shed_at_random()
        ticket = self._tickets = self._tickets + 1
        self._packets[ticket] = packet
        heapq.heappush(self._timers, (now_s + delay_s, ticket, mix))
        if count := on_arrival(self._rule, self._state, mix, ticket, self._rng):
            self._let_go(mix, count, now_s)

    def release(self, now_s: float) -> list[tuple[int, T, float]]:
        """The packets that leave by `now_s`: the mix, the packet, and since when it was free to."""
        timers, state = self._timers, self._state
        while timers and timers[0][0] <= now_s:
            due_s, ticket, mix = heapq.heappop(timers)
            count = on_timer(self._rule, state, mix, ticket, self._rng)
            if count == WAITS:
                heapq.heappush(timers, (due_s + self._rule.max_hold_s, ticket, mix))
                continue
            del state.behind[ticket]
            if count == 1:
                self._leaving.append((mix, self._packets.pop(ticket), due_s))
            elif count:
                self._let_go(mix, count, due_s)
        leaving, self._leaving = self._leaving, []
        return leaving

    def _let_go(self, mix: int, count: int, free_s: float) -> None:
        short = False
        for ticket in self._state.leaving[:count]:
            packet = self._make_cover(mix) if ticket == COVER else self._packets.pop(ticket)
            if packet is None:
                short = True
            else:
                self._leaving.append((mix, packet, free_s))
        self.short += short

    def _shed_at_random(self) -> None:
        """Makes room without favouring new packets, so that a flood cannot flush the old ones."""
        timers = self._timers
        for _ in range(max(1, len(timers) // _SHED_ONE_IN)):
            at = self._rng.randrange(len(timers))
            _, ticket, mix = timers[at]
            timers[at] = timers[-1]
            timers.pop()
            if ticket in self._packets:
                take_out(self._state, mix, ticket)
                del self._packets[ticket]
                self.shed += 1
            del self._state.behind[ticket]
        heapq.heapify(timers)
