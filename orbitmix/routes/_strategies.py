"""The built-in path strategies. `PathChooser` runs them in daemons, and the lab compiles them.

Each leaves what it finds in `path`, and gives the number of segments, or 0 if it found none.
"""

from collections.abc import Sequence

from orbitmix.compilable import Buffer, Uniform, below, compilable

from ._steps import (
    EVERY_MIX,
    NOBODY,
    RANDOM,
    SHORTEST,
    WALK,
    PathBuffer,
    RouteTable,
    Rule,
    complete,
    copy_path,
    crossings,
    follow,
    if_it_fits,
    join,
    lead_to,
    nearest_mix,
    overlap,
    place_mixes,
)
from ._walks import walk

_DRAWS = 40  # How many random paths a sender tries before it settles for the best.
RANDOM_WAYPOINTS = 3  # Where every satellite mixes, and so `paths.mixes` gives no number.
_WORST = 1 << 30
_UP = 1 << 16  # A way is one number: its links, whether it starts at its contact, and that contact.
_LINK = 2 * _UP
_CROSSING = 1 << 16  # Likewise a waypoint that is put off: what its legs cross, and the waypoint.


@compilable
def choose_path(
    routes: RouteTable,
    rule: Rule,
    source: int,
    destination: int,
    due: Sequence[int],
    avoid: Sequence[int],
    path: PathBuffer,
    spare: PathBuffer,
    rng: Uniform,
) -> int:
    """A path that crosses nothing in `avoid`, or else the one found to cross least.

    Its first waypoint is one of the mixes that are `due`, or `NOBODY` if none was drawn.
    """
    if len(routes.mixes) < max(rule.mixes, 1):
        return 0
    if rule.strategy == WALK:
        path.nodes[0], path.waypoints[0] = source, NOBODY
        segments = walk(routes, rule, destination, avoid, path, 0, rng)
        if segments:
            return segments
    # A loop has no shortest path to speak of. It takes a waypoint, as does a walk that failed.
    shortest = rule.strategy == SHORTEST and source != destination
    if len(avoid) and not shortest and rule.strategy != RANDOM:
        return _best_waypoint(routes, rule, source, destination, due, avoid, path, spare, rng)
    ways = spare.options
    draws = _list_ways(routes, source, destination, ways) if shortest else _DRAWS
    best, least = 0, _WORST
    for draw in range(draws):
        if shortest:
            way = _take_least(ways, draws - draw, _LINK, rng)
            segments = _along(routes, rule, source, destination, way, path, rng)
        else:
            waypoint = path.waypoints[0] = due[below(len(due), rng)]
            if waypoint in (source, destination):
                continue
            waypoints = _more_waypoints(routes, rule, source, path.waypoints, rng)
            segments = join(routes, source, destination, waypoints, path)
            # Placing mixes is most of the work, so a path is first judged by its legs.
            if segments and (not best or overlap(path, segments, avoid, least) < least):
                segments = complete(routes, rule, path, segments, 0, rng)
            else:
                segments = 0
        shared = overlap(path, segments, avoid, least) if segments else least
        if shared == 0:
            return segments
        if shared < least:
            best, least = segments, shared
            copy_path(path, best, spare)
    copy_path(spare, best, path)
    return best


@compilable
def _best_waypoint(
    routes: RouteTable,
    rule: Rule,
    source: int,
    destination: int,
    due: Sequence[int],
    avoid: Sequence[int],
    path: PathBuffer,
    spare: PathBuffer,
    rng: Uniform,
) -> int:
    """`choose_path` by a single waypoint, where there is something to avoid.

    Making a path is most of the work, so waypoints are first judged by their two legs. One whose
    legs are clear is tried at once. The others are put off, and tried from the best down.
    """
    options, count = spare.options, len(due)
    for at in range(count):
        options[at] = due[at]
    best, least, drawn = 0, _WORST, 0
    draws, put_off = min(count, _DRAWS), 0
    while drawn < draws or put_off:
        if drawn < draws:
            pick = drawn + below(count - drawn, rng)
            waypoint, options[pick] = options[pick], options[drawn]
            drawn += 1
            if waypoint in (source, destination):
                continue
            crossed = crossings(routes, waypoint, source, avoid, rule.route_hops)
            crossed += crossings(routes, waypoint, destination, avoid, rule.route_hops)
            if crossed:
                options[put_off] = crossed * _CROSSING + waypoint
                put_off += 1
                continue
        else:
            crossed, waypoint = divmod(_take_least(options, put_off, _CROSSING, rng), _CROSSING)
            put_off -= 1
            if best and crossed >= least:
                break
        path.waypoints[0] = waypoint
        segments = complete(routes, rule, path, join(routes, source, destination, 1, path), 0, rng)
        shared = overlap(path, segments, avoid, least) if segments else least
        if shared == 0:
            return segments
        if shared < least:
            best, least = segments, shared
            copy_path(path, best, spare)
    copy_path(spare, best, path)
    return best


@compilable
def start_back(routes: RouteTable, rule: Rule, source: int, path: PathBuffer, rng: Uniform) -> int:
    """Starts a reply block's path, and gives the place of its first mix, or 0 if it has none.

    `source` will read the path up to there. So this does not know the destination, and is never
    done again for one block.
    """
    candidates = routes.linked[source] if rule.strategy == WALK else routes.mixes
    count = len(candidates)
    while count and candidates[count - 1] == NOBODY:
        count -= 1
    reach, tried, untried = min(rule.segment_hops, rule.route_hops // 2), path.options, count
    while untried:
        pick = below(untried, rng)
        waypoint = candidates[pick] if untried == count else tried[pick]
        if not routes.is_mix[waypoint]:
            waypoint = nearest_mix(routes, waypoint, path, 0)
        last = NOBODY if waypoint == NOBODY else lead_to(routes, source, waypoint, path.nodes)
        if 0 < last <= reach:
            path.waypoints[0], first = waypoint, 1 if rule.mixes == EVERY_MIX else last
            while not routes.is_mix[path.nodes[first]]:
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
    routes: RouteTable, rule: Rule, destination: int, path: PathBuffer, first: int, rng: Uniform
) -> int:
    """Leads on from `start_back`. Whether or not it succeeds, the path stays as it is to there."""
    source = path.nodes[0]
    if rule.strategy == WALK:
        segments = walk(routes, rule, destination, routes.is_mix[:0], path, first, rng)
        if segments:
            return segments
    for _ in range(_DRAWS if rule.strategy == RANDOM else 0):
        waypoints = _more_waypoints(routes, rule, source, path.waypoints, rng)
        segments = join(routes, source, destination, waypoints, path)
        segments = complete(routes, rule, path, segments, first, rng)
        if segments:
            return segments
    return complete(routes, rule, path, join(routes, source, destination, 1, path), first, rng)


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
def _take_least(options: Buffer, count: int, unit: int, rng: Uniform) -> int:
    """Takes out one of those, among the first `count` options, that hold the fewest `unit`s."""
    equals, fewest = 0, options[0] // unit
    for at in range(count):
        units = options[at] // unit
        if units < fewest:
            equals, fewest = 0, units
        if units == fewest:
            options[at], options[equals] = options[equals], options[at]
            equals += 1
    pick = below(equals, rng)
    taken, options[pick] = options[pick], options[count - 1]
    return taken


@compilable
def _along(
    routes: RouteTable,
    rule: Rule,
    source: int,
    destination: int,
    way: int,
    path: PathBuffer,
    rng: Uniform,
) -> int:
    """The path along `way`, or if that has too few mixes, through the one nearest its middle."""
    nodes, contact = path.nodes, way % _UP
    if way & _UP:
        nodes[0], nodes[1] = source, contact
        last = follow(routes, destination, nodes, 1)
    else:
        last = lead_to(routes, source, contact, nodes) + 1
    if not 0 < last <= rule.route_hops:
        return 0
    nodes[last], path.stop_at[1] = destination, last
    segments = place_mixes(routes, rule, path, 1, 0, rng)
    if segments:
        segments = if_it_fits(rule, path.stop_at, segments)
    else:
        path.waypoints[0] = nearest_mix(routes, nodes[(last + 1) // 2], path, last + 1)
        if path.waypoints[0] != NOBODY:
            segments = join(routes, source, destination, 1, path)
            segments = complete(routes, rule, path, segments, 0, rng)
    path.waypoints[0] = NOBODY
    return segments
