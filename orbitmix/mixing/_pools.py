"""The pools of all the mixes in one process, on one bounded timer heap.

Exponential: a packet is due after the delay its sender drew, and leaves then if its pool holds at
least `min_buffer` packets, itself included. Otherwise it waits for arrivals, `max_hold_s` at most;
at that cap the mix makes up the number with cover of its own, which leaves with it in random order.

Stop-and-go: a pool empties, in random order, once it holds `batch` packets or one of them is due.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from orbitmix.settings import Mixing

T = TypeVar("T")

DELAY_CAP_IN_MEANS = 12  # Cuts off six draws in a million.
_SHED_ONE_IN = 16


def draw_delay_s(mixing: Mixing, mean_s: float, rng: Random) -> float:
    """What a sender asks of a mix that publishes `mean_s`; for stop-and-go, the time-out."""
    if mixing.strategy == "stop-and-go":
        return mean_s
    return min(rng.expovariate(1.0), DELAY_CAP_IN_MEANS) * mean_s


class Pools(Generic[T]):
    def __init__(
        self, mixing: Mixing, capacity: int, rng: Random, make_cover: Callable[[int], T | None]
    ) -> None:
        self._mixing = mixing
        self._stop_and_go = mixing.strategy == "stop-and-go"
        self._capacity = capacity
        self._rng = rng
        self._make_cover = make_cover
        self._tickets = 0
        self._timers: list[tuple[float, int, int]] = []  # When, ticket, mix.
        self._pools: defaultdict[int, dict[int, T]] = defaultdict(dict)
        self._waiting: defaultdict[int, list[int]] = defaultdict(list)
        self._leaving: list[tuple[int, T, float]] = []
        self.shed = 0
        """Packets dropped because the pools were full."""
        self.short = 0
        """Packets that left below the minimum buffer, because no cover could be made."""

    def sizes(self) -> dict[int, int]:
        return {mix: len(pool) for mix, pool in self._pools.items() if pool}

    @property
    def next_s(self) -> float:
        """When `release` should be called next."""
        if self._leaving:
            return self._leaving[0][2]
        return self._timers[0][0] if self._timers else math.inf

    def add(self, mix: int, packet: T, delay_s: float, now_s: float) -> None:
        if len(self._timers) >= self._capacity:
            self._shed_at_random()
        self._tickets += 1
        pool = self._pools[mix]
        pool[self._tickets] = packet
        heapq.heappush(self._timers, (now_s + delay_s, self._tickets, mix))
        if self._stop_and_go:
            if len(pool) >= self._mixing.batch:
                self._leave(mix, self._empty(pool), now_s)
        elif (waiting := self._waiting.get(mix)) and len(pool) >= self._mixing.min_buffer:
            ticket = waiting.pop(self._rng.randrange(len(waiting)))
            self._leaving.append((mix, pool.pop(ticket), now_s))

    def release(self, now_s: float) -> list[tuple[int, T, float]]:
        """The packets that leave by `now_s`: the mix, the packet, and since when it was free to."""
        timers = self._timers
        while timers and timers[0][0] <= now_s:
            due_s, ticket, mix = heapq.heappop(timers)
            pool = self._pools[mix]
            if ticket not in pool:
                continue
            if self._stop_and_go:
                self._leave(mix, self._empty(pool), due_s)
            elif len(pool) >= self._mixing.min_buffer:
                self._leaving.append((mix, pool.pop(ticket), due_s))
            elif ticket in self._waiting[mix]:
                self._waiting[mix].remove(ticket)
                cover = self._cover(mix, self._mixing.min_buffer - len(pool))
                self._leave(mix, [pool.pop(ticket), *cover], due_s)
            else:
                self._waiting[mix].append(ticket)
                heapq.heappush(timers, (due_s + self._mixing.max_hold_s, ticket, mix))
        leaving, self._leaving = self._leaving, []
        return leaving

    def _cover(self, mix: int, count: int) -> list[T]:
        made = [packet for _ in range(count) if (packet := self._make_cover(mix)) is not None]
        self.short += len(made) < count
        return made

    @staticmethod
    def _empty(pool: dict[int, T]) -> list[T]:
        packets = list(pool.values())
        pool.clear()
        return packets

    def _leave(self, mix: int, packets: list[T], free_s: float) -> None:
        self._rng.shuffle(packets)
        self._leaving += [(mix, packet, free_s) for packet in packets]

    def _shed_at_random(self) -> None:
        """Makes room without favouring new packets, so that a flood cannot flush the old ones."""
        timers = self._timers
        for _ in range(max(1, len(timers) // _SHED_ONE_IN)):
            at = self._rng.randrange(len(timers))
            _, ticket, mix = timers[at]
            timers[at] = timers[-1]
            timers.pop()
            if ticket in self._pools[mix]:
                del self._pools[mix][ticket]
                self.shed += 1
                if ticket in self._waiting[mix]:
                    self._waiting[mix].remove(ticket)
        heapq.heapify(timers)
