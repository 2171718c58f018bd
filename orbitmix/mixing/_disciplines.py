"""Mixing disciplines: what a mix's pool holds, and when it lets go. One class for each.

To add one, subclass `Pool`, and give it a name in `DISCIPLINES` and in `plugins.MIXING_DISCIPLINE`.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from random import Random

from orbitmix.settings import Mixing

DELAY_CAP_IN_MEANS = 12  # Cuts off six draws in a million.


class Pool(ABC):
    """The pool of one mix. It knows each packet by a number, and never sees its bytes."""

    def __init__(self, settings: Mixing, rng: Random) -> None:
        self.settings = settings
        self.rng = rng

    @staticmethod
    def draw_delay_s(mean_s: float, rng: Random) -> float:
        """What a sender asks of a mix that publishes `mean_s`."""
        return min(-math.log(1 - rng.random()), DELAY_CAP_IN_MEANS) * mean_s

    @abstractmethod
    def add(self, packet: int, delay_s: float, now_s: float) -> None:
        """`delay_s` is what the packet's sender asked for."""

    @abstractmethod
    def next_s(self) -> float:
        """When `release` is to be called next; infinity if not before the next `add`."""

    @abstractmethod
    def release(self, now_s: float) -> Sequence[int | None]:
        """The packets that leave now, in their order. None is a cover packet of the mix's own."""


class Exponential(Pool):
    """Loopix's Poisson mix: each packet leaves after its own delay.

    With `min_buffer`, it leaves only if the pool holds that many, itself included. Otherwise it
    waits for arrivals, `max_hold_s` at most, and then the mix makes up the number with cover.
    """

    def __init__(self, settings: Mixing, rng: Random) -> None:
        super().__init__(settings, rng)
        self._timers: list[tuple[float, int]] = []
        self._waiting: list[tuple[float, int]] = []  # For company, and until when. Oldest first.
        self._arrived_s = 0.0

    def add(self, packet: int, delay_s: float, now_s: float) -> None:
        heapq.heappush(self._timers, (now_s + delay_s, packet))
        self._arrived_s = now_s

    def next_s(self) -> float:
        due_s = self._timers[0][0] if self._timers else math.inf
        if not self._waiting:
            return due_s
        return min(due_s, self._waiting[0][0] if self._missing() > 0 else self._arrived_s)

    def release(self, now_s: float) -> Sequence[int | None]:
        if self._timers and self._timers[0][0] <= now_s:
            due_s, packet = heapq.heappop(self._timers)
            self._waiting.append((due_s + self.settings.max_hold_s, packet))
        if (missing := self._missing()) <= 0:
            count = len(self._waiting)
            return [self._waiting.pop(self.rng.randrange(count) if count > 1 else 0)[1]]
        if self._waiting[0][0] > now_s:
            return []
        leaving = [self._waiting.pop(0)[1], *[None] * missing]
        self.rng.shuffle(leaving)
        return leaving

    def _missing(self) -> int:
        return self.settings.min_buffer - len(self._timers) - len(self._waiting)


class StopAndGo(Pool):
    """Empties, in random order, once it holds `batch` packets or one has waited for its delay."""

    def __init__(self, settings: Mixing, rng: Random) -> None:
        super().__init__(settings, rng)
        self._packets: list[int] = []
        self._due_s = math.inf

    @staticmethod
    def draw_delay_s(mean_s: float, rng: Random) -> float:
        return mean_s

    def add(self, packet: int, delay_s: float, now_s: float) -> None:
        self._packets.append(packet)
        is_full = len(self._packets) >= self.settings.batch
        self._due_s = min(self._due_s, now_s if is_full else now_s + delay_s)

    def next_s(self) -> float:
        return self._due_s

    def release(self, now_s: float) -> Sequence[int | None]:
        leaving, self._packets, self._due_s = self._packets, [], math.inf
        self.rng.shuffle(leaving)
        return leaving


DISCIPLINES: dict[str, type[Pool]] = {"exponential": Exponential, "stop-and-go": StopAndGo}


def discipline_of(settings: Mixing) -> type[Pool]:
    """To its senders, which never run it, a user's own discipline is as the first."""
    return DISCIPLINES.get(settings.strategy, Exponential)
