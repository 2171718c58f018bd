"""Ties islands and strays together with the terminals that the grid leaves free.

An island is a group of satellites that the grid joins to one another, and to no others. It is
usually a whole shell.
"""

from itertools import islice, zip_longest

import numpy as np
import scipy  # It loads each of its parts on first use.

from ._constellation import Constellation
from ._earth import Floats, Ints, Mask, in_sight, norm
from ._terminals import NO_PAIRS, claim, clear_of_poles, pair_greedily

# A little above the speed between neighbouring Iridium planes, and far below that across a seam.
_FASTEST_KM_S = 5.0
_CANDIDATES = 8
_CHECKS_PER_WINDOW = 7
_STRAY = -1
_SATELLITES_PER_TIE = 16
_FEWEST_TIES, _MOST_TIES = 2, 16


def find_islands(pairs: Ints, in_plane: Mask) -> Ints:
    """Each satellite's island, numbered from the largest. Strays have none."""
    graph = scipy.sparse.coo_array(
        (np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(in_plane),) * 2
    )
    _, component = scipy.sparse.csgraph.connected_components(graph, directed=False)
    largest_first = np.argsort(-np.bincount(component, weights=in_plane), kind="stable")
    return np.where(in_plane, np.argsort(largest_first)[component], _STRAY)


def choose_bridges(
    constellation: Constellation, island_of: Ints, free: Ints, start_s: float, length_s: float
) -> Ints:
    """Pairs that stay in sight for the whole window, using at most `free` terminals of each."""
    times_s = np.linspace(start_s, start_s + length_s, _CHECKS_PER_WINDOW)
    states = [constellation.inertial_state(time_s) for time_s in times_s]
    positions_km, velocities_km_s = states[len(states) // 2]
    # Near in this space is near now, and still near at both ends of the window.
    tracks = np.hstack([positions_km, velocities_km_s * length_s / 2])

    pairs = _candidates(tracks, island_of, np.flatnonzero((free > 0) & ~np.isnan(tracks[:, 0])))
    slow = np.ones(len(pairs), bool)
    for positions_km, velocities_km_s in states:
        slow &= norm(velocities_km_s[pairs[:, 0]] - velocities_km_s[pairs[:, 1]]) < _FASTEST_KM_S
        lasting = clear_of_poles(positions_km, pairs) & in_sight(positions_km, pairs)
        pairs, slow = pairs[lasting], slow[lasting]
    distance_km = norm(tracks[pairs[:, 0]] - tracks[pairs[:, 1]])
    last = distance_km.max(initial=0)

    left = dict(enumerate(free.tolist()))
    tied = _tie_islands(pairs, distance_km + ~slow * last, island_of, left)
    # Then strays to islands, then islands to one another again. Strays turn to strays last, or
    # they would spend their terminals on a group that reaches nobody.
    strays = (island_of[pairs] == _STRAY).sum(axis=1)
    costs = distance_km + last * np.choose(strays, [1, 0, 2])
    others = pair_greedily(pairs[slow & ~tied], costs[slow & ~tied], left)
    return np.concatenate([pairs[tied], others])


def _tie_islands(pairs: Ints, costs: Floats, island_of: Ints, free: dict[int, int]) -> Mask:
    """Which pairs tie each island to larger ones. Their terminals are counted off `free`.

    Islands choose in turns, or two that fly side by side would use up every terminal on each other.
    """
    ends = island_of[pairs]
    by_cost = np.argsort(costs, kind="stable")
    smaller = np.where((ends == _STRAY).any(axis=1), _STRAY, ends.max(axis=1))[by_cost]
    choosers = []
    for island, size in enumerate(np.bincount(island_of[island_of != _STRAY]).tolist()):
        ties = min(max(size // _SATELLITES_PER_TIE, _FEWEST_TIES), _MOST_TIES)
        wanted = by_cost[smaller == island].tolist()
        choosers.append(islice((row for row in wanted if claim(free, *pairs[row])), ties))
    tied = np.zeros(len(pairs), bool)
    tied[[row for turn in zip_longest(*choosers) for row in turn if row is not None]] = True
    return tied


def _candidates(tracks: Floats, island_of: Ints, available: Ints) -> Ints:
    """Each satellite's nearest in larger islands; a stray's nearest in any, and among strays."""
    islands = island_of[available]
    strays = available[islands == _STRAY]
    found = [
        _nearest(tracks, strays, strays),
        _nearest(tracks, strays, available[islands != _STRAY]),
    ]
    for number in range(1, islands.max(initial=0) + 1):
        larger = available[(islands != _STRAY) & (islands < number)]
        found.append(_nearest(tracks, available[islands == number], larger))
    pairs = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
    distinct: Ints = pairs[pairs[:, 0] != pairs[:, 1]]
    return distinct


def _nearest(tracks: Floats, seekers: Ints, among: Ints) -> Ints:
    count = min(_CANDIDATES, len(among))
    if not count or not len(seekers):
        return NO_PAIRS
    _, nearest = scipy.spatial.KDTree(tracks[among]).query(tracks[seekers], count)
    return np.column_stack([np.repeat(seekers, count), among[nearest.ravel()]])
