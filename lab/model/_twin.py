"""`PathChooser.choose` for waypoint and random paths, compiled, and for many packets at once.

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
            while size:
                found = _free_mixes(is_mix, path, size, at, count, last_at, free)
                if found >= rule.mixes - count:
                    _sample(free, found, at, count + 1, rule.mixes + 1, rng)
                    break
                stops[count] = _nearest_mix(table, is_mix, stops[count - 1], path, size)
                count += 1
                stuck = stops[count - 1] < 0
                size = 0 if stuck else _join(trees, row, start, end, stops, count, path, at)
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
    is_mix: Mask, path: Ints, size: int, at: Ints, count: int, last_at: Ints, free: Ints
) -> int:
    """Lists the last place of each mix on the path that is not yet a stop, and counts them."""
    for place in range(size):
        last_at[path[place]] = place
    for stop in range(count + 2):
        last_at[path[at[stop]]] = -1
    found = 0
    for place in range(size):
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
