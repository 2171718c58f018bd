"""A client daemon's view of the lanes to one far end, while it fills a cell."""

from collections.abc import Iterable

from orbitmix.delivery import Pace
from orbitmix.protocol import Dispatch, Lane


class Lanes:
    def __init__(self, pace: Pace, backlog: list[int] | None) -> None:
        self._pace = pace
        self._backlog = list(backlog or [0] * len(Lane))

    def has_room(self, lane: Lane) -> bool:
        return self._backlog[lane] < self._pace.backlog_bytes[lane]

    def fastest(self, lanes: Iterable[Lane]) -> Lane | None:
        """Of those with room, the one in which another segment would have its slot first."""
        return min(filter(self.has_room, lanes), key=self._wait_s, default=None)

    def add(self, dispatch: Dispatch) -> None:
        self._backlog[dispatch.lane] += len(dispatch.segment)

    def _wait_s(self, lane: Lane) -> float:
        return (self._backlog[lane] / self._pace.size_bytes(lane) + 1) / self._pace.rates[lane]
