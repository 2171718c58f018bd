"""What a satellite's link terminals can do, and how they are shared out."""

import math

import numpy as np

from ._earth import Floats, Ints, Mask, norm

# Towards the poles the planes cross, and a terminal cannot turn fast enough to follow.
POLAR_CUTOFF_DEG = 75.0
NO_PAIRS: Ints = np.empty((0, 2), np.intp)


def clear_of_poles(positions_km: Floats, pairs: Ints) -> Mask:
    highest_km = math.sin(math.radians(POLAR_CUTOFF_DEG)) * norm(positions_km)
    clear: Mask = abs(positions_km[:, 2]) <= highest_km
    return clear[pairs[:, 0]] & clear[pairs[:, 1]]


def pair_greedily(pairs: Ints, costs: Floats, free: dict[int, int]) -> Ints:
    """Takes pairs, cheapest first, while both ends have a terminal left in `free`.

    Unlike the best matching overall, this changes only near a satellite that has moved.
    """
    ranked = pairs[np.lexsort((pairs[:, 1], pairs[:, 0], costs))].tolist()
    return np.array([(a, b) for a, b in ranked if claim(free, a, b)], np.intp).reshape(-1, 2)


def claim(free: dict[int, int], a: int, b: int) -> bool:
    """Counts off a terminal at each end, if both have one."""
    if not (free[a] and free[b]):
        return False
    free[a] -= 1
    free[b] -= 1
    return True
