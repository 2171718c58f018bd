"""A path in the making, and the steps that every strategy takes on it.

A step gives the number of segments that the path then has, or 0 if it has come to nothing.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from orbitmix.compilable import Buffer, Uniform, below, compilable
from orbitmix.settings import Paths

SHORTEST, WAYPOINT, RANDOM, WALK = range(4)
EVERY_MIX = 0
NOBODY = -1
NEARBY_MIXES = 32
"""How many of the mixes around a satellite are considered for a detour."""

_STRATEGIES = {"shortest": SHORTEST, "waypoint": WAYPOINT, "random": RANDOM, "walk": WALK}
_NOT_SEARCHED = -2


class RouteTable(Protocol):
    """`Routes`, or `RouteArrays` for compiled code. Each table is indexed by node."""

    @property
    def satellites(self) -> int: ...
    @property
    def mixes(self) -> Sequence[int]: ...
    @property
    def is_mix(self) -> Sequence[int]: ...
    @property
    def row_of(self) -> Sequence[int]: ...
    @property
    def tree_to(self) -> Mapping[int, Sequence[int]]:
        """By the root's row, so that an array need hold none for other nodes."""

    @property
    def hops_to(self) -> Mapping[int, Sequence[int]]:
        """The links from each satellite to that node; `NO_WAY` where there is no route."""

    @property
    def linked(self) -> Mapping[int, Sequence[int]]:
        """The satellites one link away. A row may be padded with `NOBODY`."""

    @property
    def nearby(self) -> Mapping[int, Buffer]:
        """Where `nearest_mix` remembers what it has found. Each row starts as `no_nearby()`."""


class Rule(NamedTuple):
    """The settings that decide a path, as numbers."""

    strategy: int
    mixes: int
    """Or `EVERY_MIX`."""
    length: int
    segment_hops: int
    route_hops: int

    @staticmethod
    def of(paths: Paths, segment_hops: int, route_hops: int) -> "Rule":
        mixes = EVERY_MIX if paths.mixes == "all" else paths.mixes
        strategy = WAYPOINT if paths.is_own else _STRATEGIES[paths.strategy]  # For reply blocks.
        return Rule(strategy, mixes, paths.length, segment_hops, route_hops)


class PathBuffer(NamedTuple):
    nodes: Buffer
    stop_at: Buffer
    """The places in `nodes` of the source, each mix and the destination."""
    waypoints: Buffer
    """The mixes that the path was led through, as against those that it came upon."""
    options: Buffer
    """Room for whatever a step is choosing among."""
    marks: Buffer
    """By satellite: the last set that it was put in; see `new_set`."""

    @staticmethod
    def blank(rule: Rule, satellites: int) -> "PathBuffer":
        places = rule.route_hops + 2
        sizes = places, places + 16, 16, max(2 * satellites, places), satellites + 1
        return PathBuffer(*([0] * size for size in sizes))


def no_nearby() -> list[int]:
    return [_NOT_SEARCHED] * NEARBY_MIXES


@compilable
def new_set(marks: Buffer) -> int:
    """The mark of an empty set of satellites, which is good until the next one is made."""
    marks[-1] += 1
    return marks[-1]


@compilable
def set_of(nodes: Buffer, count: int, marks: Buffer) -> int:
    """The mark of a new set that holds the satellites among the first `count` of `nodes`."""
    mark, satellites = new_set(marks), len(marks) - 1
    for node in nodes[:count]:
        if node < satellites:
            marks[node] = mark
    return mark


@compilable
def follow(routes: RouteTable, root: int, nodes: Buffer, last: int) -> int:
    """Goes on from nodes[last] to `root`, and gives the place of that. `NOBODY` if it cannot."""
    tree, node, nowhere = routes.tree_to[routes.row_of[root]], nodes[last], routes.satellites
    for at in range(last + 1, len(nodes)):  # Bounded, as a dishonest directory could send a cycle.
        parent = tree[node]
        if parent == node:
            nodes[at] = root
            return at - 1 if node == root else at
        if parent == nowhere:
            break
        nodes[at] = node = parent
    return NOBODY


@compilable
def lead_to(routes: RouteTable, source: int, satellite: int, nodes: Buffer) -> int:
    """Starts a path with the route from `source` to `satellite`, and gives the place of that."""
    nodes[0] = satellite
    last = follow(routes, source, nodes, 0)
    for at in range((last + 1) // 2):
        nodes[at], nodes[last - at] = nodes[last - at], nodes[at]
    return last


@compilable
def join(
    routes: RouteTable, source: int, destination: int, waypoints: int, path: PathBuffer
) -> int:
    """Joins the shortest routes from `source` through so many waypoints to `destination`."""
    path.stop_at[1] = lead_to(routes, source, path.waypoints[0], path.nodes)
    return _join_from(routes, 1, destination, waypoints, path)


@compilable
def _join_from(
    routes: RouteTable, kept: int, destination: int, waypoints: int, path: PathBuffer
) -> int:
    """As `join`, for a path that already leads through the first `kept` waypoints."""
    last = path.stop_at[kept]
    for stop in range(kept, waypoints + 1):
        if last == NOBODY:
            return 0
        path.stop_at[stop] = last
        target = path.waypoints[stop] if stop < waypoints else destination
        last = follow(routes, target, path.nodes, last)
    path.stop_at[waypoints + 1] = last
    return 0 if last == NOBODY else waypoints + 1


@compilable
def place_mixes(
    routes: RouteTable, rule: Rule, path: PathBuffer, segments: int, first: int, rng: Uniform
) -> int:
    """Adds mixes along the path until it has as many as `rule` says.

    Unless `first` is 0, it is the place of the first mix. Neither end of a path mixes on it.
    """
    nodes, stop_at, options, marks = path.nodes, path.stop_at, path.options, path.marks
    is_mix, last, taken = routes.is_mix, stop_at[segments], new_set(marks)
    for stop in range(segments + 1):
        if nodes[stop_at[stop]] < routes.satellites:
            marks[nodes[stop_at[stop]]] = taken

    if rule.mixes == EVERY_MIX:
        mixes = 0
        for at in range(max(first, 1), last):
            node = nodes[at]
            able = is_mix[node] or marks[node] == taken or at == first
            if able and node != nodes[0] and node != nodes[last]:
                mixes += 1
                stop_at[mixes] = at
        stop_at[mixes + 1] = last
        return mixes + 1 if mixes else 0

    if segments > rule.mixes:
        return segments
    found = 0
    for at in range(last - 1, first, -1):
        if is_mix[nodes[at]] and marks[nodes[at]] != taken:
            marks[nodes[at]], options[found] = taken, at
            found += 1
    if segments + found <= rule.mixes:
        return 0
    for stop in range(segments, rule.mixes + 1):
        pick = below(found, rng)
        found -= 1
        at, options[pick] = options[pick], options[found]
        slot = stop + 1
        while stop_at[slot - 1] > at:
            stop_at[slot] = stop_at[slot - 1]
            slot -= 1
        stop_at[slot] = at
    return rule.mixes + 1


@compilable
def if_it_fits(rule: Rule, stop_at: Buffer, segments: int) -> int:
    if stop_at[segments] > rule.route_hops:
        return 0
    for stop in range(segments if stop_at[segments] > rule.segment_hops else 0):
        if stop_at[stop + 1] - stop_at[stop] > rule.segment_hops:
            return 0
    return segments


@compilable
def complete(
    routes: RouteTable, rule: Rule, path: PathBuffer, segments: int, first: int, rng: Uniform
) -> int:
    """Places the mixes of a joined path, with detours to nearby ones if it passes too few."""
    destination = path.nodes[path.stop_at[segments]]
    while segments:
        placed = place_mixes(routes, rule, path, segments, first, rng)
        if placed:
            return if_it_fits(rule, path.stop_at, placed)
        waypoints, size = segments - 1, path.stop_at[segments] + 1
        detour = nearest_mix(routes, path.waypoints[waypoints - 1], path, size)
        if detour == NOBODY or rule.mixes == EVERY_MIX:
            break
        path.waypoints[waypoints] = detour
        segments = _join_from(routes, waypoints, destination, waypoints + 1, path)
    return 0


@compilable
def nearest_mix(routes: RouteTable, satellite: int, path: PathBuffer, size: int) -> int:
    """The mix nearest to `satellite` that is not among the path's first `size` nodes."""
    nearby, taken = routes.nearby[satellite], set_of(path.nodes, size, path.marks)
    for rank in range(NEARBY_MIXES):
        if nearby[rank] == _NOT_SEARCHED:
            _search_nearby(routes, satellite, min(2 * rank + 2, NEARBY_MIXES), path)
            taken = set_of(path.nodes, size, path.marks)
        if nearby[rank] == NOBODY or path.marks[nearby[rank]] != taken:
            return nearby[rank]
    return NOBODY


@compilable
def _search_nearby(routes: RouteTable, satellite: int, wanted: int, path: PathBuffer) -> None:
    """Searches breadth first."""
    nearby, queue, marks = routes.nearby[satellite], path.options, path.marks
    seen = new_set(marks)
    queue[0], marks[satellite] = satellite, seen
    found, searched, reached = 0, 0, 1
    while found < wanted and searched < reached:
        node = queue[searched]
        searched += 1
        if routes.is_mix[node]:
            nearby[found] = node
            found += 1
        for other in routes.linked[node]:
            if other != NOBODY and marks[other] != seen:
                queue[reached], marks[other] = other, seen
                reached += 1
    if found < wanted:
        nearby[found] = NOBODY


@compilable
def derive_tree(routes: RouteTable, root: int, tree: Buffer, queue: Buffer) -> None:
    """Grows a tree to a mix whose record was not looked up. It starts with no node reached."""
    tree[root] = queue[0] = root
    searched, reached = 0, 1
    while searched < reached:
        node = queue[searched]
        searched += 1
        for other in routes.linked[node]:
            if other != NOBODY and tree[other] == routes.satellites:
                tree[other], queue[reached] = node, other
                reached += 1


@compilable
def overlap(path: PathBuffer, segments: int, avoid: Sequence[int], enough: int) -> int:
    """The weight of the path's satellites, counted no further than `enough`.

    `avoid` has a weight for each satellite, 0 unless it is to be avoided; or it is empty.
    """
    if not len(avoid):
        return 0
    marks, counted, count = path.marks, new_set(path.marks), 0
    for node in path.nodes[1 : path.stop_at[segments]]:
        if avoid[node] and marks[node] != counted:
            marks[node] = counted
            count += avoid[node]
            if count >= enough:
                break
    return count


@compilable
def crossings(
    routes: RouteTable, satellite: int, root: int, avoid: Sequence[int], most: int
) -> int:
    """The weight in `avoid` of the first `most` satellites on the route to `root`."""
    tree, nowhere, count = routes.tree_to[routes.row_of[root]], routes.satellites, 0
    for _ in range(most):
        count += avoid[satellite]
        parent = tree[satellite]
        if parent == satellite or parent == nowhere:  # noqa: SIM109 (a tuple is slower)
            break
        satellite = parent
    return count


@compilable
def copy_path(path: PathBuffer, segments: int, into: PathBuffer) -> None:
    nodes, copied = path.nodes, into.nodes
    for at in range(path.stop_at[segments] + 1):
        copied[at] = nodes[at]
    for stop in range(segments + 1):
        into.stop_at[stop] = path.stop_at[stop]
    into.waypoints[0] = path.waypoints[0]
