"""Bounds the requests that a far end can draw from a sender, by what it says or withholds.

A far end knows which requests are about one message, and with an observer's help about ten of them
name the sender. So there are a few to begin with, and then instalments that come ever more rarely.
Nothing fails for lack of them, short of its deadline.
"""

import math

from ._queue import TaskQueue
from ._task import Slot

_FIRST_PAUSE_S = 5.0
_BACKOFF = 4  # Five instalments in an hour, and eight in a day.
_LEAST_ARRIVAL = 0.5  # Or whoever can drop our loops could raise the allowance at will.


class Allowance:
    def __init__(self, queue: TaskQueue, far_end: int, at_once: int, instalment: int) -> None:
        self._queue = queue
        self._far_end = far_end
        # With no cover, an observer needs no help.
        self._left = at_once if queue.settings.traffic.cover else math.inf
        self._instalment = instalment
        self._pause_s = _FIRST_PAUSE_S
        self._paused_s = math.inf
        self._spent_s = 0.0

    def is_open(self, now_s: float) -> bool:
        """An instalment waits until the far end answers cover, so an outage uses none up."""
        due = self._left <= 0 and now_s >= self._paused_s + self._pause_s
        if due and self._queue.heard_s[self._far_end] > self._spent_s:
            self._left += self._instalment
            self._paused_s, self._pause_s = now_s, self._pause_s * _BACKOFF
        return self._left > 0

    def spend(self, slot: Slot) -> None:
        """A request counts by its chance of an answer, so lossy links get more tries."""
        self._left -= max(slot.arrival, _LEAST_ARRIVAL) ** 2
        self._paused_s, self._spent_s = min(self._paused_s, slot.now_s), slot.now_s

    def add(self, requests: int) -> None:
        self._left += requests
