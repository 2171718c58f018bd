"""`PathChooser.back`, and `choose` for waypoint and random paths, compiled for many packets.

This is a twin and not a model: given the same draws it returns the same paths, and a test holds it
to that. Choosing paths in Python would take five times as long as all the rest of a run.
"""

from typing import NamedTuple

import numpy as np

from ._arrays import Ints, Mask, compiled


class RouteArrays(NamedTuple):
    """`Routes` as arrays. Satellite a's neighbours are neighbour[first[a] : first[a + 1]]."""

    trees: Ints
    row: Ints
    mixes: Ints
    first: Ints
    neighbour: Ints


class Rule(NamedTuple):
    by_waypoint: bool
    mixes: int
    segment_hops: int
    route_hops: int
    draws: int


@compiled
def choose_paths(
    table: RouteArrays,
    rule: Rule,
    source: Ints,
    destination: Ints,
    message: Ints,
    rng: np.random.Generator,
    nodes: Ints,
    stop_at: Ints,
) -> None:
    """Fills each packet's row of `nodes` and of `stop_at`, or leaves it where no path fits."""
    trees, row, mixes = table.trees, table.row, table.mixes
    if len(mixes) < rule.mixes:
        return
    is_mix = np.zeros(len(row), np.bool_)
    for mix in mixes:
        is_mix[mix] = True
    path = np.empty((rule.mixes + 1) * (trees.shape[1] + 2), np.int64)
    free = np.empty_like(path)
    stops, at = np.empty(rule.mixes, np.int64), np.zeros(rule.mixes + 2, np.int64)
    last_at = np.full(len(row), -1)
    used_by, seen_in = np.full(len(row), -2), np.full(len(row), -1)
    for packet in range(len(source)):
        start, end, stripe = source[packet], destination[packet], message[packet]
        least = rule.route_hops + 1
        for draw in range(rule.draws):
            count = 1 if rule.by_waypoint else rule.mixes
            _sample(mixes, len(mixes), stops, 0, count, rng)
            if _holds(stops, 0, count, start) or (rule.by_waypoint and stops[0] == end):
                continue
            size = _join(trees, row, start, end, stops, count, path, at)
            attempt = 2 * (packet * rule.draws + draw)
            if (
                rule.by_waypoint
                and _overlap(path, size, used_by, stripe, seen_in, attempt) >= least
            ):
                continue
            size = _lengthen(
                table, is_mix, start, end, stops, count, path, size, 0, at, last_at, free, rng
            )
            if not size or not _fits(at, size - 1, rule.segment_hops, rule.route_hops):
                continue
            overlap = _overlap(path, size, used_by, stripe, seen_in, attempt + 1)
            if overlap < least:
                least = overlap
                for place in range(size):
                    nodes[packet, place] = path[place]
                for stop in range(len(at)):
                    stop_at[packet, stop] = at[stop]
            if overlap == 0:
                break
        for place in range(1, stop_at[packet, -1] if stripe >= 0 else 0):
            used_by[nodes[packet, place]] = stripe


@compiled
def choose_paths_back(
    table: RouteArrays,
    rule: Rule,
    source: Ints,
    destination: Ints,
    rng: np.random.Generator,
    nodes: Ints,
    stop_at: Ints,
) -> None:
    """Like `choose_paths`, for reply blocks."""
    trees, row, mixes = table.trees, table.row, table.mixes
    is_mix = np.zeros(len(row), np.bool_)
    for mix in mixes:
        is_mix[mix] = True
    path = np.empty((rule.mixes + 1) * (trees.shape[1] + 2), np.int64)
    free, last_at = np.empty_like(path), np.full(len(row), -1)
    stops, at = np.empty(rule.mixes, np.int64), np.zeros(rule.mixes + 2, np.int64)
    reach = min(rule.segment_hops, rule.route_hops // 2)
    for packet in range(len(source)):
        start, end, head, size = source[packet], destination[packet], 0, 0
        for mix in _shuffled(mixes, rng):
            stops[0] = mix
            if _join(trees, row, start, start, stops, 1, path, at) and at[1] <= reach:
                head = at[1] + 1
                break
        if not head:
            continue
        if not rule.by_waypoint and len(mixes) >= rule.mixes:
            others = mixes[mixes != stops[0]]
            for _ in range(rule.draws):
                _sample(others, len(others), stops, 1, rule.mixes, rng)
                size = _join(trees, row, start, end, stops, rule.mixes, path, at)
                if size and _fits(at, size - 1, rule.segment_hops, rule.route_hops):
                    break
                size = 0
        if not size:
            size = _join(trees, row, start, end, stops, 1, path, at)
            size = _lengthen(
                table, is_mix, start, end, stops, 1, path, size, head, at, last_at, free, rng
            )
        if size and _fits(at, size - 1, rule.segment_hops, rule.route_hops):
            for place in range(size):
                nodes[packet, place] = path[place]
            for stop in range(len(at)):
                stop_at[packet, stop] = at[stop]


@compiled
def _lengthen(
    table: RouteArrays,
    is_mix: Mask,
    start: int,
    end: int,
    stops: Ints,
    count: int,
    path: Ints,
    size: int,
    mixes_from: int,
    at: Ints,
    last_at: Ints,
    free: Ints,
    rng: np.random.Generator,
) -> int:
    """Places the path's other mixes, with detours if it must. Gives its size, or 0 if none."""
    while size:
        found = _free_mixes(is_mix, path, mixes_from, size, at, count, last_at, free)
        if found >= len(stops) - count:
            _sample(free, found, at, count + 1, len(stops) + 1, rng)
            break
        stops[count] = _nearest_mix(table, is_mix, stops[count - 1], path, size)
        if stops[count] < 0:
            return 0
        count += 1
        size = _join(table.trees, table.row, start, end, stops, count, path, at)
    return size


@compiled
def _shuffled(items: Ints, rng: np.random.Generator) -> Ints:
    """What `_sample` would make of all the items, sooner."""
    picked, order, count = np.zeros(len(items), np.bool_), np.empty_like(items), 0
    while count < len(items):
        place = int(rng.random() * len(items))
        order[count] = items[place]
        count += not picked[place]
        picked[place] = True
    return order


@compiled
def _overlap(path: Ints, size: int, used_by: Ints, stripe: int, seen_in: Ints, attempt: int) -> int:
    """How many of the path's satellites the stripe has used. `attempt` is new at every call."""
    overlap = 0
    for place in range(1, size - 1 if stripe >= 0 else 0):
        overlap += used_by[path[place]] == stripe and seen_in[path[place]] != attempt
        seen_in[path[place]] = attempt
    return overlap


@compiled
def _holds(items: Ints, start: int, end: int, item: int) -> bool:
    found = False
    for place in range(start, end):
        found |= items[place] == item
    return found


@compiled
def _sample(
    items: Ints, count: int, into: Ints, start: int, end: int, rng: np.random.Generator
) -> None:
    place = start
    while place < end:
        into[place] = items[int(rng.random() * count)]
        place += not _holds(into, start, place, into[place])


@compiled
def _join(
    trees: Ints, row: Ints, start: int, end: int, stops: Ints, count: int, path: Ints, at: Ints
) -> int:
    """Writes the path through `count` stops, and their places. Gives its size, or 0 if none."""
    path[0], size = stops[0], 1
    for leg in range(count + 1):
        root = start if leg == 0 else end if leg == count else stops[leg]
        node = path[size - 1]
        tree = row[root]
        while trees[tree, node] != node:
            node = trees[tree, node]
            if node == trees.shape[1]:
                return 0
            path[size] = node
            size += 1
        if node != root:
            path[size] = root
            size += 1
        for place in range(size // 2 if leg == 0 else 0):  # The first leg is found backwards.
            path[place], path[size - 1 - place] = path[size - 1 - place], path[place]
        at[leg + 1] = size - 1
    return size


@compiled
def _free_mixes(
    is_mix: Mask, path: Ints, first: int, size: int, at: Ints, count: int, last_at: Ints, free: Ints
) -> int:
    """Lists the last place of each mix from `first` on that is not yet a stop, and counts them."""
    for place in range(first, size):
        last_at[path[place]] = place
    for stop in range(count + 2):
        last_at[path[at[stop]]] = -1
    found = 0
    for place in range(first, size):
        if is_mix[path[place]] and last_at[path[place]] >= 0:
            free[found] = last_at[path[place]]
            last_at[path[place]] = -1
            found += 1
    return found


@compiled
def _nearest_mix(table: RouteArrays, is_mix: Mask, satellite: int, path: Ints, size: int) -> int:
    seen, front = np.zeros(len(is_mix), np.bool_), np.empty(len(is_mix), np.int64)
    seen[satellite], front[0] = True, satellite
    taken, reached = 0, 1
    while taken < reached:
        node = front[taken]
        taken += 1
        if is_mix[node] and not _holds(path, 0, size, node):
            return int(node)
        for link in range(table.first[node], table.first[node + 1]):
            other = table.neighbour[link]
            if not seen[other]:
                seen[other], front[reached] = True, other
                reached += 1
    return -1


@compiled
def _fits(at: Ints, links: int, segment_hops: int, route_hops: int) -> bool:
    """Puts the stops in order, and says whether a packet has room for them."""
    at[-1] = links
    for stop in range(2, len(at) - 1):
        for place in range(stop, 1, -1):
            if at[place] < at[place - 1]:
                at[place], at[place - 1] = at[place - 1], at[place]
    longest = 0
    for stop in range(1, len(at)):
        longest = max(longest, at[stop] - at[stop - 1])
    return links <= route_hops and longest <= segment_hops
