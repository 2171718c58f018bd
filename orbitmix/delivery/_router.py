"""Draws a slot's way to its far end, and for a round trip the way back. It sees no message.

Successive paths to one far end avoid each other whatever they carry. So the chunks of a stripe
travel apart, as the paper wants, and no run of disjoint paths marks a stripe.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from orbitmix.discovery import Epochs
from orbitmix.routes import Path, Routes
from orbitmix.settings import Settings

from ._wrapper import Itinerary, Wrapper

_USUAL_DISJOINT_PATHS = 3  # More than this are hardly ever found.
_MAX_DISJOINT_PATHS = 8
_UPLINKS_AVOIDED = 2


class Trip(NamedTuple):
    far_end: int
    there: Itinerary
    back: Itinerary | None
    overlaps: bool
    """No path was found that avoids the ones just before."""


class Router:
    def __init__(self, settings: Settings, epochs: Epochs, wrapper: Wrapper, home: int) -> None:
        self._epochs = epochs
        self._wrapper = wrapper
        self._home = home
        avoided = min(settings.fec.n or _USUAL_DISJOINT_PATHS, _MAX_DISJOINT_PATHS) - 1
        self._recent: defaultdict[int, deque[Path]] = defaultdict(lambda: deque(maxlen=avoided))
        # Where messages choose the far end, a run of packets to one would show by its varied
        # uplinks. So there every packet avoids the uplinks that were used last.
        varied = settings.traffic.cover and not settings.traffic.strict
        self._uplinks: deque[int] = deque(maxlen=_UPLINKS_AVOIDED * varied)

    def draw(self, far_end: int, round_trip: bool) -> Trip | None:
        """None if no way there is known."""
        epoch, wrapper = self._epochs.usable(self._home, far_end), self._wrapper
        if epoch is None or (path := self._apart(epoch.routes, far_end)) is None:
            return None
        back = wrapper.paths.back(epoch.routes, far_end, self._home) if round_trip else None
        overlaps = not self._used(far_end).isdisjoint(path.satellites)
        self._recent[far_end].append(path)
        self._uplinks.append(path.nodes[1])
        there = wrapper.itinerary(epoch, path)
        return Trip(far_end, there, wrapper.itinerary(epoch, back) if back else None, overlaps)

    def _used(self, far_end: int) -> set[int]:
        return {satellite for path in self._recent[far_end] for satellite in path.satellites}

    def _apart(self, routes: Routes, far_end: int) -> Path | None:
        """A path that avoids all the recent ones, or failing that the very last."""
        choose, recent = self._wrapper.paths.choose, self._recent[far_end]
        avoid = self._used(far_end).union(self._uplinks)
        path = choose(routes, self._home, far_end, avoid)
        last = set(recent[-1].satellites) if recent else set()
        if path and last != avoid and not last.isdisjoint(path.satellites):
            return choose(routes, self._home, far_end, last) or path
        return path
