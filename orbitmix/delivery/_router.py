"""Draws a slot's way to its far end, and for a round trip the way back. It sees no message.

Successive paths to one far end avoid each other whatever they carry. So the chunks of a stripe
travel apart, as the paper wants, and no run of disjoint paths marks a stripe.

That search must not let the directory choose the mixes, by trees in which only its own avoid each
other. So waypoints are drawn without replacement: each mix has one turn to a far end before any
has another, and the search decides only their order.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from orbitmix.discovery import Epochs
from orbitmix.mixing import LoopWatch, Suspect
from orbitmix.routes import Path, Routes
from orbitmix.settings import Settings

from ._shunning import shunned_mixes
from ._wrapper import Itinerary, Wrapper

_USUAL_DISJOINT_PATHS = 3  # More than this are hardly ever found.
_MAX_DISJOINT_PATHS = 8

_Run = deque[list[int]]
"""The satellites of the last few paths."""


class Trip(NamedTuple):
    far_end: int
    there: Itinerary
    back: Itinerary | None
    overlaps: bool
    """No path was found that avoids the ones just before."""
    named: list[Suspect]
    """Those that alarms named when it was drawn."""


class Router:
    def __init__(
        self,
        settings: Settings,
        epochs: Epochs,
        wrapper: Wrapper,
        home: int,
        watch: LoopWatch,
        uplinks_avoided: int = 0,
    ) -> None:
        self._watch = watch
        self._epochs = epochs
        self._wrapper = wrapper
        self._home = home
        avoided = min(settings.fec.n or _USUAL_DISJOINT_PATHS, _MAX_DISJOINT_PATHS) - 1
        # By far end: the last paths, and those of one-way slots, which alone hold a full chunk.
        self._recent = defaultdict[int, _Run](lambda: deque(maxlen=avoided))
        self._recent_one_way = defaultdict[int, _Run](lambda: deque(maxlen=avoided))
        self._spent = defaultdict[int, set[int]](set)
        self._uplinks: deque[int] = deque(maxlen=uplinks_avoided)

    def draw(self, far_end: int, round_trip: bool, in_s: float = 0.0) -> Trip | None:
        """For a slot that is `in_s` off. None if no way there is known."""
        ends, paths, named = (self._home, far_end), self._wrapper.paths, self._watch.named
        if (epoch := self._epochs.usable(*ends, in_s=in_s)) is None:
            return None
        shunned = shunned_mixes(paths.settings, epoch.routes, ends, named)
        runs = [self._recent[far_end]] + [self._recent_one_way[far_end]] * (not round_trip)
        if (path := self._path(epoch.routes.without(shunned), far_end, runs)) is None:
            return None
        satellites = path.satellites
        crossed = set(satellites)
        overlaps = not all(crossed.isdisjoint(earlier) for run in runs for earlier in run)
        for run in runs:
            run.append(satellites)
        self._uplinks.append(path.nodes[1])
        back = paths.back(epoch.routes, far_end, self._home, shunned) if round_trip else None
        there = self._wrapper.itinerary(epoch, path)
        return Trip(far_end, there, back and self._wrapper.itinerary(epoch, back), overlaps, named)

    def holds(self, trip: Trip) -> bool:
        """Whether a trip drawn now would have the same epoch, and shun the same mixes."""
        epoch = self._epochs.usable(self._home, trip.far_end)
        return trip.there.epoch is epoch and trip.named == self._watch.named

    def _path(self, routes: Routes, far_end: int, runs: list[_Run]) -> Path | None:
        """A path by a waypoint whose turn has not yet come."""
        if min(len(routes.contacts(self._home)), len(routes.contacts(far_end))) == 1:
            runs = []  # All paths share that satellite, so a search would be in vain.
        spent = self._spent[far_end]
        spent.intersection_update(routes.mixes)
        path = self._apart(routes, far_end, runs, spent) if len(spent) < len(routes.mixes) else None
        if path is None and spent:  # Every mix that can be reached has had its turn.
            spent.clear()
            path = self._apart(routes, far_end, runs, spent)
        if path and path.drawn is not None:
            spent.add(path.drawn)
        return path

    def _apart(
        self, routes: Routes, far_end: int, runs: list[_Run], spent: set[int]
    ) -> Path | None:
        """A path that avoids all those in `runs`, or failing that the last of each."""
        avoid, last = set(self._uplinks), set[int]()
        for run in filter(None, runs):
            avoid.update(*run)
            last.update(run[-1])
        return self._wrapper.paths.choose(routes, self._home, far_end, avoid, spent, last)
