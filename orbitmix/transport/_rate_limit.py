"""A leaky bucket. Its rules are plain functions, so that a fast path can compile them."""

import math
from typing import Any

_COST_S, _BURST_S, _SPENT_UNTIL_S = range(3)


class RateLimit:
    __slots__ = ("_bucket",)

    def __init__(self, rate: float, burst: float) -> None:
        """Admits `rate` a second, and `burst` more at once after a lull."""
        self._bucket: Any = [1 / rate, burst / rate, -math.inf]

    def admits(self, now_s: float) -> bool:
        if admitted := has_room(self._bucket, now_s):
            charge(self._bucket, now_s)
        return admitted

    def keep_bucket_in(self, place: Any) -> None:
        """Whoever shares these three numbers shares the limit."""
        place[_COST_S], place[_BURST_S], place[_SPENT_UNTIL_S] = self._bucket
        self._bucket = place


def has_room(bucket: Any, now_s: float) -> bool:
    """A bucket of zeros always has."""
    return bool(bucket[_SPENT_UNTIL_S] <= now_s + bucket[_BURST_S] or not bucket[_COST_S])


def charge(bucket: Any, now_s: float) -> None:
    bucket[_SPENT_UNTIL_S] = max(bucket[_SPENT_UNTIL_S], now_s) + bucket[_COST_S]
