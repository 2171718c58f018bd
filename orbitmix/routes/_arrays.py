"""An epoch's routes as arrays, for the compiled path chooser."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._graph import Pairs
from ._steps import NOBODY, no_nearby

Ints = NDArray[np.integer[Any]]


class RouteArrays(NamedTuple):
    """A `RouteTable`."""

    satellites: int
    mixes: Ints
    is_mix: NDArray[np.bool_]
    row_of: Ints
    tree_to: Ints
    hops_to: Ints
    linked: Ints
    nearby: Ints

    @staticmethod
    def of(
        mixes: list[int], roots: list[int], trees: Ints, hops: Ints, links: Pairs
    ) -> "RouteArrays":
        """`trees` has a row for each of `roots`. A link names its lower node first."""
        satellites, nodes = trees.shape[1], max(trees.shape[1], max(roots) + 1)
        is_mix, row_of = np.zeros(satellites, bool), np.full(nodes, len(roots), np.int32)
        is_mix[mixes], row_of[roots] = True, range(len(roots))
        nearby = np.tile(np.array(no_nearby(), np.int32), (satellites, 1))
        linked = _linked(links, satellites, nodes)
        return RouteArrays(
            satellites, np.array(mixes, np.int32), is_mix, row_of, trees, hops, linked, nearby
        )


def _linked(pairs: Pairs, satellites: int, nodes: int) -> Ints:
    low, high = pairs.T.astype(np.int64)
    links = np.sort(np.concatenate([high << 16 | low, (low << 16 | high)[high < satellites]]))
    node = links >> 16
    place = np.arange(len(links)) - np.searchsorted(node, node)
    linked = np.full((nodes, place.max(initial=0) + 1), NOBODY, np.int32)
    linked[node, place] = links & 0xFFFF
    return linked
