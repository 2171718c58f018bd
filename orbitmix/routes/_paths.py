"""Chooses a packet's path and the mixes on it, in the same way for cover and for real chunks."""

from collections.abc import Callable, Set
from itertools import pairwise
from random import Random
from typing import NamedTuple

from orbitmix.plugins import PluginError
from orbitmix.settings import Paths

from ._own import OwnStrategy
from ._search import PathSearch
from ._steps import EVERY_MIX, NOBODY, PathBuffer, Rule, complete, join
from ._strategies import start_back
from ._trees import Routes

_HEAVY = 255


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


class PathChooser:
    def __init__(
        self,
        settings: Paths,
        segment_hops: int,
        route_hops: int,
        rng: Random,
        failed: Callable[[PluginError], None] | None = None,
        search: type[PathSearch] = PathSearch,
    ) -> None:
        """If the user's own strategy fails, `failed` is told and there is no path. Without it, the
        error is raised."""
        self.settings = settings
        self._rule = Rule.of(settings, segment_hops, route_hops)
        self._own = OwnStrategy(settings.strategy, self._rule, rng) if settings.is_own else None
        self._failed = failed
        self._search = search(self._rule, rng)
        self._rng = rng

    def choose(
        self,
        routes: Routes,
        source: int,
        destination: int,
        avoid: Set[int] = frozenset(),
        spent: Set[int] = frozenset(),
        above_all: Set[int] = frozenset(),
    ) -> Path | None:
        """A path that shares no satellite with `avoid`, or else the one found to share fewest.

        `routes` must hold the trees of both ends. None if no path fits in a packet. The mix that
        is drawn first is none of `spent`. One of `above_all`, a part of `avoid`, counts as many.
        """
        if self._own:
            buffer, _ = self._search.room_for(routes)
            buffer.nodes[0] = source
            path = self._own_path(self._own, routes, destination, avoid, buffer, 0)
            if path and above_all != avoid and not above_all.isdisjoint(path.satellites):
                return self.choose(routes, source, destination, above_all) or path
            return path
        due = [mix for mix in routes.mixes if mix not in spent] if spent else routes.mixes
        weights = bytearray(routes.satellites if avoid else 0)
        for satellite in avoid:
            weights[satellite] = _HEAVY if satellite in above_all else 1
        buffer, segments = self._search.choose(routes, source, destination, due, weights)
        return _path(buffer, segments, buffer.waypoints[0])

    def back(
        self, routes: Routes, source: int, destination: int, shunned: Set[int] = frozenset()
    ) -> Path | None:
        """A path for a reply block, whose first segment `source` will read.

        So the first mix is drawn with no regard to `destination`, and never drawn again. If no
        way on from it fits in a packet, the path ends there and the reply is lost. Only the
        later mixes avoid those `shunned`, which would otherwise be a mark of the block's maker.
        """
        trusted = routes.without(shunned)
        if not self._own:
            buffer, first, segments = self._search.back(routes, trusted, source, destination)
            return _path(buffer, segments) or _dead_end(buffer, first)
        buffer, _ = self._search.room_for(routes)
        first = start_back(routes, self._rule, source, buffer, self._rng)
        if not (dead_end := _dead_end(buffer, first)):
            return None
        return self._own_path(self._own, trusted, destination, set(), buffer, first) or dead_end

    def through(self, routes: Routes, source: int, destination: int, waypoint: int) -> Path | None:
        """A path on which `waypoint` mixes, with the other mixes along its two legs."""
        return self._through(self._rule, routes, source, destination, waypoint)

    def across(self, routes: Routes, source: int, destination: int, satellite: int) -> Path | None:
        """A path that crosses `satellite`, and does all its mixing elsewhere."""
        rule = self._rule
        one_more = rule if rule.mixes == EVERY_MIX else rule._replace(mixes=rule.mixes + 1)
        if (path := self._through(one_more, routes, source, destination, satellite)) is None:
            return None
        path = Path(path.nodes, [at for at in path.mix_at if path.nodes[at] != satellite])
        return path if path.mix_at and max(map(len, path.segments)) <= rule.segment_hops else None

    def _through(
        self, rule: Rule, routes: Routes, source: int, destination: int, waypoint: int
    ) -> Path | None:
        if waypoint in (source, destination):
            return None
        buffer, _ = self._search.room_for(routes)
        buffer.waypoints[0] = waypoint
        segments = join(routes, source, destination, 1, buffer)
        return _path(buffer, complete(routes, rule, buffer, segments, 0, self._rng))

    def _own_path(
        self,
        own: OwnStrategy,
        routes: Routes,
        destination: int,
        avoid: Set[int],
        buffer: PathBuffer,
        first: int,
    ) -> Path | None:
        try:
            return _path(buffer, own.lead_on(routes, destination, frozenset(avoid), buffer, first))
        except PluginError as error:
            if self._failed is None:
                raise
            self._failed(error)
            return None


def _dead_end(buffer: PathBuffer, first: int) -> Path | None:
    return Path(list(buffer.nodes[: first + 1]), []) if first else None


def _path(buffer: PathBuffer, segments: int, drawn: int = NOBODY) -> Path | None:
    if not segments:
        return None
    nodes, mix_at = buffer.nodes[: buffer.stop_at[segments] + 1], buffer.stop_at[1:segments]
    return Path(list(nodes), list(mix_at), None if drawn == NOBODY else drawn)
