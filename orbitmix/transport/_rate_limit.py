"""A leaky bucket."""

import math


class RateLimit:
    __slots__ = ("_burst_s", "_cost_s", "_spent_until_s")

    def __init__(self, rate: float, burst: float) -> None:
        """Admits `rate` a second, and `burst` more at once after a lull."""
        self._cost_s = 1 / rate
        self._burst_s = burst / rate
        self._spent_until_s = -math.inf

    def admits(self, now_s: float) -> bool:
        if self._spent_until_s > now_s + self._burst_s:
            return False
        self._spent_until_s = max(self._spent_until_s, now_s) + self._cost_s
        return True
