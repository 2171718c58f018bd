"""Sums along every route of many trees at once."""

import numpy as np

from ._arrays import Floats, Ints


def along_routes(trees: Ints, values: Floats) -> Floats:
    """For each tree and satellite, the sum of `values` over the satellites on its route.

    The last satellite, which points at itself, is left out. NaN where there is no route.
    """
    satellites = trees.shape[1]
    nowhere = trees == satellites
    ahead = np.where(nowhere, np.arange(satellites), trees)
    total = np.where(nowhere, np.nan, np.where(trees == np.arange(satellites), 0.0, values))
    while True:  # Each round doubles the stretch of route that `total` covers.
        total += np.take_along_axis(total, ahead, axis=1)
        further = np.take_along_axis(ahead, ahead, axis=1)
        if np.array_equal(further, ahead):
            return total
        ahead = further
