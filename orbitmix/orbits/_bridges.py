"""Ties shells and strays together with the terminals that the grid leaves free."""

import numpy as np
from scipy.spatial import KDTree

from ._constellation import Constellation
from ._earth import Floats, Ints, in_sight, norm
from ._layout import Shell
from ._terminals import NO_PAIRS, clear_of_poles, pair_greedily

# A little above the speed between neighbouring Iridium planes, and far below that across a seam.
_FASTEST_KM_S = 5.0
_CANDIDATES = 8
_CHECKS_PER_WINDOW = 7
_STRAY = -1


def choose_bridges(
    constellation: Constellation, shells: list[Shell], free: Ints, start_s: float, length_s: float
) -> Ints:
    """Pairs that fly together for the whole window, using at most `free` terminals of each."""
    times_s = np.linspace(start_s, start_s + length_s, _CHECKS_PER_WINDOW)
    states = [constellation.inertial_state(time_s) for time_s in times_s]
    positions_km, velocities_km_s = states[len(states) // 2]
    # Near in this space is near now, and still near at both ends of the window.
    tracks = np.hstack([positions_km, velocities_km_s * length_s / 2])
    shell_of = np.full(len(constellation), _STRAY)
    for number, shell in enumerate(shells):
        shell_of[np.concatenate(shell.planes)] = number

    pairs = _candidates(tracks, shell_of, np.flatnonzero((free > 0) & ~np.isnan(tracks[:, 0])))
    for positions_km, velocities_km_s in states:
        speed_km_s = norm(velocities_km_s[pairs[:, 0]] - velocities_km_s[pairs[:, 1]])
        steady = (speed_km_s < _FASTEST_KM_S) & clear_of_poles(positions_km, pairs)
        pairs = pairs[steady & in_sight(positions_km, pairs)]

    # Strays turn to one another last, or they would spend their terminals on an island.
    distance_km = norm(tracks[pairs[:, 0]] - tracks[pairs[:, 1]])
    both_stray = (shell_of[pairs] == _STRAY).all(axis=1)
    costs = distance_km + both_stray * distance_km.max(initial=0)
    return pair_greedily(pairs, costs, dict(enumerate(free.tolist())))


def _candidates(tracks: Floats, shell_of: Ints, available: Ints) -> Ints:
    """Each satellite's nearest in larger shells; a stray's nearest in any, and among strays."""
    shells = shell_of[available]
    strays = available[shells == _STRAY]
    found = [
        _nearest(tracks, strays, strays),
        _nearest(tracks, strays, available[shells != _STRAY]),
    ]
    for number in range(1, shells.max(initial=0) + 1):
        larger = available[(shells != _STRAY) & (shells < number)]
        found.append(_nearest(tracks, available[shells == number], larger))
    pairs = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
    distinct: Ints = pairs[pairs[:, 0] != pairs[:, 1]]
    return distinct


def _nearest(tracks: Floats, seekers: Ints, among: Ints) -> Ints:
    count = min(_CANDIDATES, len(among))
    if not count or not len(seekers):
        return NO_PAIRS
    _, nearest = KDTree(tracks[among]).query(tracks[seekers], count)
    return np.column_stack([np.repeat(seekers, count), among[nearest.ravel()]])
