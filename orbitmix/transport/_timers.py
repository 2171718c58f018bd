"""Actions that wait for their time."""

import math
from collections.abc import Callable
from heapq import heappop, heappush


class Timers:
    """Those that are due together run in the order in which they were set."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Callable[[], None]]] = []
        self._order = 0

    def at(self, when_s: float, action: Callable[[], None]) -> None:
        self._order += 1
        heappush(self._heap, (when_s, self._order, action))

    def next_s(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def run(self, now_s: float, enough: Callable[[], bool]) -> None:
        """Runs those that are due, until it has done `enough`."""
        heap = self._heap
        while heap and heap[0][0] <= now_s:
            heappop(heap)[2]()
            if enough():
                break
