"""Chooses a packet's path and the mixes on it, in the same way for cover and for real chunks."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import NamedTuple

from orbitmix.settings import Paths

from ._trees import Routes

PATH_DRAWS = 40
"""How many random paths a sender tries before it settles for the best."""


class Path(NamedTuple):
    nodes: list[int]
    """From the source to the destination, both included."""
    mix_at: list[int]
    """Where in `nodes` the packet is mixed, in order."""
    drawn: int | None = None
    """The mix that `choose` drew first, and did not come upon along a route."""

    @property
    def satellites(self) -> list[int]:
        return self.nodes[1:-1]

    @property
    def mixes(self) -> list[int]:
        return [self.nodes[at] for at in self.mix_at]

    @property
    def segments(self) -> list[list[int]]:
        """The nodes after one Sphinx hop, up to and including the next."""
        stops = [0, *self.mix_at, len(self.nodes) - 1]
        return [self.nodes[start + 1 : end + 1] for start, end in pairwise(stops)]


@dataclass(frozen=True)
class PathChooser:
    settings: Paths
    segment_hops: int
    route_hops: int
    rng: Random

    def choose(
        self,
        routes: Routes,
        source: int,
        destination: int,
        avoid: Set[int] = frozenset(),
        spent: Set[int] = frozenset(),
    ) -> Path | None:
        """A path that shares no satellite with `avoid`, or else the one found to share fewest.

        `routes` must hold the trees of both ends. None if no path fits in a packet. The mix that
        is drawn first is none of `spent`.
        """
        best, least = None, self.route_hops + 1

        def promising(path: Path) -> bool:
            return not avoid or len(avoid & set(path.satellites)) < least

        for path in self._candidates(routes, source, destination, promising, spent):
            if path is not None:
                overlap = len(avoid & set(path.satellites)) if avoid else 0
                if overlap == 0:
                    return path
                if overlap < least:
                    best, least = path, overlap
        return best

    def back(
        self, routes: Routes, source: int, destination: int, shunned: Set[int] = frozenset()
    ) -> Path | None:
        """A path for a reply block, whose first segment `source` will read.

        So the first mix is drawn with no regard to `destination`, and never drawn again. If no
        way on from it fits in a packet, the path ends there and the reply is lost. Only the
        later mixes avoid those `shunned`, which would otherwise be a mark of the block's maker.
        """
        reach = min(self.segment_hops, self.route_hops // 2)
        for first in self.rng.sample(routes.mixes, len(routes.mixes)):
            if (head := routes.route(first, source)) and len(head) - 1 <= reach:
                break
        else:
            return None
        routes = routes.without(shunned)
        if self.settings.strategy == "random":
            others = [mix for mix in routes.mixes if mix != first]
            for _ in range(PATH_DRAWS if len(others) >= self.settings.mixes - 1 else 0):
                stops = [first, *self.rng.sample(others, self.settings.mixes - 1)]
                if (path := _join(routes, source, destination, stops)) and self._fits(path):
                    return path
        whole = self._lengthened(routes, source, destination, [first], mixes_from=len(head))
        return whole or Path(head[::-1], [])

    def through(self, routes: Routes, source: int, destination: int, waypoint: int) -> Path | None:
        """A path on which `waypoint` mixes, with the other mixes along its two legs."""
        if waypoint in (source, destination):
            return None
        return self._lengthened(routes, source, destination, [waypoint])

    def _candidates(
        self,
        routes: Routes,
        source: int,
        destination: int,
        promising: Callable[[Path], bool],
        spent: Set[int],
    ) -> Iterator[Path | None]:
        mixes = routes.mixes
        if len(mixes) < self.settings.mixes:
            return
        due = [mix for mix in mixes if mix not in spent] if spent else mixes
        if self.settings.strategy == "random":
            for _ in range(PATH_DRAWS):
                stops = self.rng.sample(mixes, self.settings.mixes)
                if stops[0] in spent:
                    first = self.rng.choice(due)
                    stops = [first, *(stop for stop in stops if stop != first)][: len(stops)]
                path = None if source in stops else _join(routes, source, destination, stops)
                yield path._replace(drawn=stops[0]) if path and self._fits(path) else None
        elif self.settings.strategy == "shortest" and source != destination:
            yield from self._shortest(routes, source, destination)
        else:  # A loop has no shortest path to speak of.
            hopeless = {source, destination}
            for _ in range(PATH_DRAWS):
                if (waypoint := self.rng.choice(due)) not in hopeless:
                    # Lengthening is most of the work, so a waypoint is first judged by its legs.
                    legs = _join(routes, source, destination, [waypoint])
                    if legs and promising(legs):
                        path = self.through(routes, source, destination, waypoint)
                        yield path._replace(drawn=waypoint) if path else None
                    else:
                        hopeless.add(waypoint)

    def _shortest(self, routes: Routes, source: int, destination: int) -> Iterator[Path | None]:
        for equals in routes.shortest(source, destination):
            self.rng.shuffle(equals)
            for nodes in equals:
                path = Path(nodes, [])
                if self._place_mixes(routes, path):
                    yield path if self._fits(path) else None
                elif (detour := routes.nearest_mix(nodes[len(nodes) // 2], nodes)) is not None:
                    yield self.through(routes, source, destination, detour)

    def _lengthened(
        self, routes: Routes, source: int, destination: int, stops: list[int], mixes_from: int = 0
    ) -> Path | None:
        """The path through `stops`, with detours to nearby mixes until it has enough of them."""
        while path := _join(routes, source, destination, stops):
            if self._place_mixes(routes, path, mixes_from):
                return path if self._fits(path) else None
            detour = routes.nearest_mix(stops[-1], path.nodes)
            if detour is None:
                break
            stops.append(detour)
        return None

    def _place_mixes(self, routes: Routes, path: Path, start: int = 0) -> bool:
        """Adds mixes at random, from `start` on, until `path` has enough. False if it cannot."""
        nodes, is_mix = path.nodes, routes.mean_delay_s
        free = {node: at for at, node in enumerate(nodes) if node in is_mix and at >= start}
        for at in (0, -1, *path.mix_at):
            free.pop(nodes[at], None)
        wanted = self.settings.mixes - len(path.mix_at)
        if len(free) < wanted:
            return False
        path.mix_at.extend(self.rng.sample(list(free.values()), wanted))
        path.mix_at.sort()
        return True

    def _fits(self, path: Path) -> bool:
        links = len(path.nodes) - 1
        if links <= min(self.segment_hops, self.route_hops):
            return True
        return links <= self.route_hops and max(map(len, path.segments)) <= self.segment_hops


def _join(routes: Routes, source: int, destination: int, stops: list[int]) -> Path | None:
    """The shortest routes from `source` through each of `stops`, which mix, to `destination`."""
    nodes = routes.route(stops[0], source)
    if nodes is None:
        return None
    nodes.reverse()
    mix_at = []
    for target in [*stops[1:], destination]:
        mix_at.append(len(nodes) - 1)
        leg = routes.route(nodes[-1], target)
        if leg is None:
            return None
        nodes += leg[1:]
    return Path(nodes, mix_at)
