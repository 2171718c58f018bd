"""Asks the daemons' own `Detours` the way round a link that is down."""

import numpy as np

from orbitmix.links import MAX_DETOURS, Detours
from orbitmix.settings import Settings

from ._itineraries import UNLIMITED_HOPS
from ._links import step_at
from ._world import Schedule


class Rerouting:
    def __init__(self, settings: Settings, schedule: Schedule) -> None:
        self._most = MAX_DETOURS if settings.links.reroute else 0
        self._depth = settings.packet.segment_hops or UNLIMITED_HOPS
        self._schedule = schedule
        self._satellites = len(schedule.first) - 1
        self._step = -1

    def detour(self, node: int, ahead: list[int], taken: int, now_s: float) -> list[int] | None:
        """The nodes to pass instead of `ahead`, for a frame that has `taken` so many detours."""
        if taken >= self._most:
            return None
        if (step := step_at(self._schedule, now_s)) != self._step:
            self._follow(step)
        if node < self._satellites:
            return self._detours.around(node, ahead)
        up = [(delay_s, low) for (low, high), delay_s in self._delays_s.items() if high == node]
        return self._detours.hand_over(min(up)[1], ahead) if up else None

    def _follow(self, step: int) -> None:
        first, neighbour, delay_s, _ = self._schedule
        lower, up = np.repeat(np.arange(self._satellites), np.diff(first)), ~np.isnan(delay_s[step])
        pairs = np.stack([lower, neighbour], axis=1)[up]
        self._delays_s = dict(zip(map(tuple, pairs.tolist()), delay_s[step, up], strict=True))
        self._detours = Detours(pairs, self._satellites, self._depth, self._is_up)
        self._step = step

    def _is_up(self, node: int, peer: int) -> bool:
        return (min(node, peer), max(node, peer)) in self._delays_s
