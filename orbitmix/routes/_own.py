"""Paths by the user's own strategy. docs/reference/plugins.md is the manual."""

from dataclasses import dataclass
from itertools import pairwise
from operator import index
from random import Random

from orbitmix.plugins import PATH_STRATEGY, load

from ._steps import EVERY_MIX, NOBODY, PathBuffer, Rule, if_it_fits, nearest_mix, place_mixes
from ._trees import NO_WAY, Routes

_TRIES = 8


@dataclass(frozen=True, eq=False)
class PathRequest:
    """What a path strategy is given. Users' strategies depend on it.

    It shows the trees of the two ends and no others, so it says nothing of a sender's lookups.
    """

    source: int
    destination: int
    wanted: int | None
    length: int
    avoid: frozenset[int]
    rng: Random
    _routes: Routes

    @property
    def satellites(self) -> int:
        return self._routes.satellites

    @property
    def mixes(self) -> list[int]:
        return [mix for mix in self._routes.mixes if mix != self.source and mix != self.destination]

    def mean_delay_s(self, mix: int) -> float:
        return self._routes.mean_delay_s[mix]

    def neighbours(self, node: int) -> list[int]:
        return list(self._routes.linked[self._known(node)])

    def hops(self, satellite: int, node: int) -> int | None:
        hops = self._routes.hops_to[self._known(node)][self._satellite(satellite)]
        return None if hops == NO_WAY else hops

    def route(self, satellite: int, node: int) -> list[int] | None:
        return self._routes.route(self._satellite(satellite), self._known(node))

    def _known(self, node: int) -> int:
        return index(node) if node in (self.source, self.destination) else self._satellite(node)

    def _satellite(self, node: int) -> int:
        if not 0 <= index(node) < self._routes.satellites:
            raise ValueError(f"satellites are numbered from 0 to {self._routes.satellites - 1}")
        return index(node)


class OwnStrategy:
    def __init__(self, name: str, rule: Rule, rng: Random) -> None:
        self._function = load(PATH_STRATEGY, name)
        self._rule = rule
        self._rng = rng

    def lead_on(
        self,
        routes: Routes,
        destination: int,
        avoid: frozenset[int],
        buffer: PathBuffer,
        first: int,
    ) -> int:
        """Like `walk`, from the buffer's node at `first`. Raises PluginError."""
        rule, head = self._rule, list(buffer.nodes[: first + 1])
        wanted = None if rule.mixes == EVERY_MIX else rule.mixes - bool(first)
        request = PathRequest(head[-1], destination, wanted, rule.length, avoid, self._rng, routes)
        for _ in range(_TRIES):
            if segments := self._through(routes, head, self._ask(request), destination, buffer):
                return segments
        return 0

    def _ask(self, request: PathRequest) -> list[int]:
        result = self._function(request)
        given, count = self._function.numbers(result), request.satellites
        if given is not None and given.shape == (0,):
            return []
        if given is None or given.ndim != 1 or given.dtype.kind == "f":
            raise self._function.nonsense(result, "a list of satellites' numbers")
        if given.min() < 0 or given.max() >= count:
            wanted = f"satellites from 0 to {count - 1}, and neither provider"
            raise self._function.nonsense(result, wanted)
        return list(given.tolist())

    def _through(
        self,
        routes: Routes,
        head: list[int],
        stops: list[int],
        destination: int,
        buffer: PathBuffer,
    ) -> int:
        """Leads the path by way of `stops`, with detours if it passes too few mixes."""
        rule, first = self._rule, len(head) - 1
        if not stops and head[-1] >= routes.satellites:  # Up by the best ground link.
            uplinks = sorted(routes.linked[head[-1]], key=routes.hops_to[destination].__getitem__)
            stops, chosen = uplinks[:1], set()
        else:
            chosen = {stop for stop in stops if routes.is_mix[stop]}
        while joined := _joined(routes, head, [*stops, destination], rule.route_hops):
            nodes, reached_at = joined
            taken = {nodes[0], nodes[first], destination}
            places = {nodes[at]: at for at in reached_at if nodes[at] in chosen - taken}
            mix_at = list(places.values())
            if rule.mixes != EVERY_MIX and len(mix_at) > rule.mixes - bool(first):
                mix_at = self._rng.sample(mix_at, rule.mixes - bool(first))
            stop_at = [*sorted({0, first, *mix_at}), len(nodes) - 1]
            buffer.nodes[: len(nodes)], buffer.stop_at[: len(stop_at)] = nodes, stop_at
            if segments := place_mixes(routes, rule, buffer, len(stop_at) - 1, first, self._rng):
                return if_it_fits(rule, buffer.stop_at, segments)
            detour = nearest_mix(routes, (head + stops)[-1], buffer, len(nodes))
            if detour == NOBODY:
                break
            stops = [*stops, detour]
        return 0


def _joined(
    routes: Routes, head: list[int], stops: list[int], most_links: int
) -> tuple[list[int], list[int]] | None:
    """`head`, and the shortest routes on through each of `stops`; and the places of those."""
    nodes, reached_at = list(head), []
    for here, there in pairwise([head[-1], *stops]):
        if here >= routes.satellites:
            leg = routes.route(there, here) if there < routes.satellites else None
            leg = leg and leg[::-1]
        elif there in routes.linked[here]:
            leg = [here, there]
        else:
            leg = routes.route(here, there)
        if not leg or len(nodes) + len(leg) - 2 > most_links:
            return None
        nodes += leg[1:]
        reached_at.append(len(nodes) - 1)
    return nodes, reached_at
