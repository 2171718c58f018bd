"""The built-in path strategies. `PathChooser` runs them in daemons, and the lab compiles them.

Each leaves its path in `draft`, and gives the number of segments, or 0 if it found none.
"""

from collections.abc import Sequence

from orbitmix.compilable import Buffer, Uniform, below, compilable

from ._drafts import (
    EVERY_MIX,
    NOBODY,
    RANDOM,
    SHORTEST,
    WALK,
    Draft,
    RouteTable,
    Rule,
    complete,
    copy_path,
    follow,
    if_it_fits,
    join,
    lead_to,
    nearest_mix,
    new_set,
    overlap,
    place_mixes,
)
from ._walks import walk

_DRAWS = 40  # How many random paths a sender tries before it settles for the best.
RANDOM_WAYPOINTS = 3  # Where every satellite mixes, and so `paths.mixes` gives no number.
_UP = 1 << 16  # A way is one number: its links, whether it starts at its contact, and that contact.
_LINK = 2 * _UP


@compilable
def choose_path(
    routes: RouteTable,
    rule: Rule,
    source: int,
    destination: int,
    due: Sequence[int],
    avoid: Sequence[int],
    draft: Draft,
    spare: Draft,
    rng: Uniform,
) -> int:
    """A path that crosses nothing in `avoid`, or else the one found to cross least.

    Its first waypoint is one of the mixes that are `due`, or `NOBODY` if none was drawn.
    """
    if len(routes.mixes) < max(rule.mixes, 1):
        return 0
    if rule.strategy == WALK:
        draft.nodes[0], draft.waypoints[0] = source, NOBODY
        segments = walk(routes, rule, destination, avoid, draft, 0, rng)
        if segments:
            return segments
    # A loop has no shortest path to speak of. It takes a waypoint, as does a walk that failed.
    shortest = rule.strategy == SHORTEST and source != destination
    ways, hopeless = spare.options, new_set(spare.marks)
    draws = _list_ways(routes, source, destination, ways) if shortest else _DRAWS
    best, least = 0, rule.route_hops + 1
    for draw in range(draws):
        if shortest:
            way = _take_shortest(ways, draws - draw, rng)
            segments = _along(routes, rule, source, destination, way, draft, rng)
        else:
            waypoint = draft.waypoints[0] = due[below(len(due), rng)]
            if waypoint in (source, destination) or spare.marks[waypoint] == hopeless:
                continue
            waypoints = _more_waypoints(routes, rule, source, draft.waypoints, rng)
            segments = join(routes, source, destination, waypoints, draft)
            # Placing mixes is most of the work, so a path is first judged by its legs.
            if segments and (not best or overlap(draft, segments, avoid, least) < least):
                segments = complete(routes, rule, draft, segments, 0, rng)
            else:
                segments, spare.marks[waypoint] = 0, hopeless if waypoints == 1 else 0
        shared = overlap(draft, segments, avoid, least) if segments else least
        if shared == 0:
            return segments
        if shared < least:
            best, least = segments, shared
            copy_path(draft, best, spare)
    copy_path(spare, best, draft)
    return best


@compilable
def start_back(routes: RouteTable, rule: Rule, source: int, draft: Draft, rng: Uniform) -> int:
    """Starts a reply block's path, and gives the place of its first mix, or 0 if it has none.

    `source` will read the path up to there. So this does not know the destination, and is never
    done again for one block.
    """
    candidates = routes.linked[source] if rule.strategy == WALK else routes.mixes
    count = len(candidates)
    while count and candidates[count - 1] == NOBODY:
        count -= 1
    reach, tried, untried = min(rule.segment_hops, rule.route_hops // 2), draft.options, count
    while untried:
        pick = below(untried, rng)
        waypoint = candidates[pick] if untried == count else tried[pick]
        if not routes.is_mix[waypoint]:
            waypoint = nearest_mix(routes, waypoint, draft, 0)
        last = NOBODY if waypoint == NOBODY else lead_to(routes, source, waypoint, draft.nodes)
        if 0 < last <= reach:
            draft.waypoints[0], first = waypoint, 1 if rule.mixes == EVERY_MIX else last
            while not routes.is_mix[draft.nodes[first]]:
                first += 1
            return first
        if rule.strategy == WALK:  # Whatever is nearest to one contact is out of reach.
            break
        for at in range(count if untried == count else 0):
            tried[at] = candidates[at]
        untried -= 1
        tried[pick] = tried[untried]
    return 0


@compilable
def finish_back(
    routes: RouteTable, rule: Rule, destination: int, draft: Draft, first: int, rng: Uniform
) -> int:
    """Leads on from `start_back`. Whether or not it succeeds, the path stays as it is to there."""
    source = draft.nodes[0]
    if rule.strategy == WALK:
        segments = walk(routes, rule, destination, routes.is_mix[:0], draft, first, rng)
        if segments:
            return segments
    for _ in range(_DRAWS if rule.strategy == RANDOM else 0):
        waypoints = _more_waypoints(routes, rule, source, draft.waypoints, rng)
        segments = join(routes, source, destination, waypoints, draft)
        segments = complete(routes, rule, draft, segments, first, rng)
        if segments:
            return segments
    return complete(routes, rule, draft, join(routes, source, destination, 1, draft), first, rng)


@compilable
def _more_waypoints(
    routes: RouteTable, rule: Rule, source: int, waypoints: Buffer, rng: Uniform
) -> int:
    """Draws those after the first, all different, if the strategy has any. Gives their number."""
    if rule.strategy != RANDOM:
        return 1
    mixes, count = routes.mixes, 1
    wanted = RANDOM_WAYPOINTS if rule.mixes == EVERY_MIX else rule.mixes
    own = source < routes.satellites and routes.is_mix[source] != 0
    while count < min(wanted, len(mixes) - own):
        mix = waypoints[count] = mixes[below(len(mixes), rng)]
        new = mix != source
        for earlier in range(count):
            new = new and waypoints[earlier] != mix
        count += new
    return count


@compilable
def _list_ways(routes: RouteTable, source: int, destination: int, ways: Buffer) -> int:
    """The shortest route through each ground contact of either end. Gives their number."""
    count = 0
    for near, far, up in (source, destination, _UP), (destination, source, 0):
        hops = routes.hops_to[far]
        for contact in routes.linked[near]:
            if contact == NOBODY:
                break
            ways[count] = hops[contact] * _LINK + up + contact
            count += 1
    return count


@compilable
def _take_shortest(ways: Buffer, count: int, rng: Uniform) -> int:
    """Takes one of the shortest out of the first `count` ways."""
    equals, fewest = 0, ways[0] // _LINK
    for at in range(count):
        links = ways[at] // _LINK
        if links < fewest:
            equals, fewest = 0, links
        if links == fewest:
            ways[at], ways[equals] = ways[equals], ways[at]
            equals += 1
    pick = below(equals, rng)
    way, ways[pick] = ways[pick], ways[count - 1]
    return way


@compilable
def _along(
    routes: RouteTable,
    rule: Rule,
    source: int,
    destination: int,
    way: int,
    draft: Draft,
    rng: Uniform,
) -> int:
    """The path along `way`, or if that has too few mixes, through the one nearest its middle."""
    nodes, contact = draft.nodes, way % _UP
    if way & _UP:
        nodes[0], nodes[1] = source, contact
        last = follow(routes, destination, nodes, 1)
    else:
        last = lead_to(routes, source, contact, nodes) + 1
    if not 0 < last <= rule.route_hops:
        return 0
    nodes[last], draft.stop_at[1] = destination, last
    segments = place_mixes(routes, rule, draft, 1, 0, rng)
    if segments:
        segments = if_it_fits(rule, draft.stop_at, segments)
    else:
        draft.waypoints[0] = nearest_mix(routes, nodes[(last + 1) // 2], draft, last + 1)
        if draft.waypoints[0] != NOBODY:
            segments = join(routes, source, destination, 1, draft)
            segments = complete(routes, rule, draft, segments, 0, rng)
    draft.waypoints[0] = NOBODY
    return segments
