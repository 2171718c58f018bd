"""Runs a user's own mixing discipline, so that no fault in it loses a packet or stalls the mix.

A packet that it has not let go `mix.max_hold_s` after its sender's delay leaves all the same. That
is an exponential delay still, so the packet is mixed no worse than by default.
"""

import heapq
import math
from collections.abc import Sequence
from numbers import Real
from random import Random
from typing import Any, NamedTuple

from orbitmix.mixing import Pool
from orbitmix.plugins import MIXING_DISCIPLINE, Failures, PluginError, load
from orbitmix.settings import Mixing

_MOST_COVER = 32  # In one release.
_LEAST_STEP_S = 0.001
_OVERDUE_IN_A_ROW = 3  # A pool that draws lots may keep the odd packet for long.


class Mix(NamedTuple):
    """What a user's discipline is made with."""

    delay_s: float
    batch: int
    min_buffer: int
    rng: Random


class OwnPool(Pool):
    def __init__(self, settings: Mixing, rng: Random, failures: Failures) -> None:
        super().__init__(settings, rng)
        self._failures = failures
        self._plugin = load(MIXING_DISCIPLINE, settings.strategy)
        self._pool: Any = None
        self._wake_s = math.inf
        self._held: set[int] = set()
        self._overdue: set[int] = set()  # They have left, but the user's pool still has them.
        self._overdue_in_a_row = 0
        self._deadlines: list[tuple[float, int]] = []

    def add(self, packet: int, delay_s: float, now_s: float) -> None:
        self._held.add(packet)
        heapq.heappush(self._deadlines, (now_s + delay_s + self.settings.max_hold_s, packet))
        try:
            if self._pool is None:
                mixing = self.settings
                mix = Mix(mixing.delay_s, mixing.batch, mixing.min_buffer, self.rng)
                self._pool = self._plugin(mix)
            self._plugin.call(self._pool, "add", packet, delay_s, now_s)
            self._ask_when(now_s)
        except PluginError as error:
            self._start_afresh(error)

    def next_s(self) -> float:
        while self._deadlines and self._deadlines[0][1] not in self._held:
            heapq.heappop(self._deadlines)
        return min(self._wake_s, self._deadlines[0][0] if self._deadlines else math.inf)

    def release(self, now_s: float) -> Sequence[int | None]:
        if now_s < self._wake_s:
            return [self._take_overdue()]
        try:
            leaving = self._checked(self._plugin.call(self._pool, "release", now_s))
            self._ask_when(now_s + _LEAST_STEP_S)
        except PluginError as error:
            self._start_afresh(error)
            return []
        self._overdue.difference_update(leaving)
        leaving = [packet for packet in leaving if packet is None or packet in self._held]
        self._held.difference_update(leaving)
        if any(leaving):
            self._overdue_in_a_row = 0
        return leaving

    def _ask_when(self, soonest_s: float) -> None:
        wake_s: Any = self._plugin.call(self._pool, "next_s")
        if not isinstance(wake_s, Real) or math.isnan(wake_s):
            raise self._plugin.nonsense(wake_s, "a time from next_s")
        self._wake_s = max(float(wake_s), soonest_s)

    def _checked(self, result: object) -> list[int | None]:
        if isinstance(result, list | tuple):
            packets = [each for each in result if each is not None]
            held = (isinstance(p, int) and (p in self._held or p in self._overdue) for p in packets)
            few = len(result) - len(packets) <= _MOST_COVER
            if all(held) and len(set(packets)) == len(packets) and few:
                return list(result)
        wanted = f"a list from release: packets that it holds, and None up to {_MOST_COVER} times"
        raise self._plugin.nonsense(result, wanted)

    def _take_overdue(self) -> int:
        _, packet = heapq.heappop(self._deadlines)
        self._held.remove(packet)
        self._overdue.add(packet)
        self._overdue_in_a_row += 1
        if self._pool is None or len(self._overdue) > len(self._held) + 1000:
            self._start_afresh()
        elif self._overdue_in_a_row >= _OVERDUE_IN_A_ROW:
            longest = f"mix.max_hold_s ({self.settings.max_hold_s:g} s) beyond their delays"
            self._start_afresh(self._plugin.error(f"does not release packets within {longest}"))
        return packet

    def _start_afresh(self, error: PluginError | None = None) -> None:
        """What the old pool held leaves at its deadline."""
        self._pool, self._wake_s, self._overdue_in_a_row = None, math.inf, 0
        self._overdue.clear()
        if error:
            self._failures.note(error)
