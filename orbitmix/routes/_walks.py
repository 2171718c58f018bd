"""The paper's random paths: walks of a fixed length over the links, which cross no satellite twice.

Each step goes to a neighbour drawn evenly from those that are new, and from which the destination
can still be reached in the steps that are left. So a walk roams first, and heads home when it must.
Not all paths are equally likely. Where no walk has the length, as on a grid where only every other
length occurs, it is up to three satellites longer. If none fits in a packet, it takes a waypoint.
"""

from collections.abc import Sequence

from orbitmix.compilable import Uniform, below, compilable

from ._steps import NOBODY, PathBuffer, RouteTable, Rule, if_it_fits, place_mixes, set_of

_WALKS = 60
_STUCK_BEFORE_LONGER = 15  # Some lengths cannot be had: on a grid, often every other one.
_STEPS_PER_LINK = 3  # A walk that has to step back more than this allows is better begun anew.


@compilable
def walk(
    routes: RouteTable,
    rule: Rule,
    destination: int,
    avoid: Sequence[int],
    path: PathBuffer,
    first: int,
    rng: Uniform,
) -> int:
    """Walks on from the path's node at `first`: its source if that is 0, or else its first mix.

    The path has `rule.length` satellites, or more where no walk is that short.
    """
    hops, fewest = routes.hops_to[destination], rule.route_hops + 1
    for other in routes.linked[path.nodes[first]]:
        if other != NOBODY:
            fewest = min(fewest, first + 1 + hops[other])
    links, stuck = max(rule.length + 1, fewest), 0
    for _ in range(_WALKS):
        if links > rule.route_hops:
            break
        if _roam(routes, destination, avoid, path, first, links, rng):
            stuck, segments = 0, 2 if first else 1
            path.stop_at[1], path.stop_at[segments] = first, links
            segments = place_mixes(routes, rule, path, segments, first, rng)
            if if_it_fits(rule, path.stop_at, segments):
                return segments
        else:
            stuck += 1
            links += stuck % _STUCK_BEFORE_LONGER == 0
    return 0


@compilable
def _roam(
    routes: RouteTable,
    destination: int,
    avoid: Sequence[int],
    path: PathBuffer,
    first: int,
    links: int,
    rng: Uniform,
) -> bool:
    """One try at a path of exactly so many links. It steps back out of a dead end."""
    nodes, options, marks, linked = path.nodes, path.options, path.marks, routes.linked
    hops, crossed, exits = routes.hops_to[destination], set_of(nodes, first + 1, marks), 0
    if destination < routes.satellites:
        marks[destination] = crossed
    for other in linked[destination]:
        exits += other != NOBODY
    nodes[links], at = destination, first + 1
    for _ in range(_STEPS_PER_LINK * links):
        if not first < at < links:
            break
        if at == links - 1 and at > 1 and exits == 1 and hops[nodes[1]] == 1:
            marks[nodes[1]] = 0  # The only way down is the way that it came up.
        left, found, welcome = links - at, 0, 0
        for other in linked[nodes[at - 1]]:
            if other == NOBODY:
                break
            if hops[other] <= left and marks[other] != crossed:
                options[found] = other
                if not (len(avoid) and avoid[other]):
                    options[found], options[welcome] = options[welcome], other
                    welcome += 1
                found += 1
        if found:
            nodes[at] = options[below(welcome or found, rng)]
            marks[nodes[at]] = crossed
        at += 1 if found else -1
    return at == links
