"""An epoch's routes as arrays, for the compiled path chooser."""

from typing import NamedTuple

import numpy as np

from orbitmix.routes import NOBODY, EpochPlan, no_nearby

from ._arrays import Ints, Mask


class RouteArrays(NamedTuple):
    """A `RouteTable`. Rows of nodes that are no root stay blank, and are never read."""

    satellites: int
    mixes: Ints
    is_mix: Mask
    tree_to: Ints
    hops_to: Ints
    linked: Ints
    nearby: Ints

    @staticmethod
    def of(plan: EpochPlan, roots: tuple[int, ...], trees: Ints, hops: Ints) -> "RouteArrays":
        """`hops` has a row for each of the last few `roots`, as many as the strategy needs."""
        satellites, nodes = plan.satellites, roots[-1] + 1
        mixes = np.array(list(plan.mean_delay_s), np.int32)
        is_mix = np.zeros(satellites, bool)
        is_mix[mixes] = True

        def by_node(rows: Ints) -> Ints:
            if len(rows) in (0, nodes):
                return rows
            table = np.zeros((nodes, satellites), np.uint16)
            table[list(roots[-len(rows) :])] = rows
            return table

        nearby = np.tile(np.array(no_nearby(), np.int32), (satellites, 1))
        linked = _linked(plan, nodes)
        return RouteArrays(satellites, mixes, is_mix, by_node(trees), by_node(hops), linked, nearby)


def _linked(plan: EpochPlan, nodes: int) -> Ints:
    low, high = plan.pairs.T.astype(np.int64)
    links = np.sort(np.concatenate([high << 16 | low, (low << 16 | high)[high < plan.satellites]]))
    node = links >> 16
    place = np.arange(len(links)) - np.searchsorted(node, node)
    linked = np.full((nodes, place.max(initial=0) + 1), NOBODY, np.int32)
    linked[node, place] = links & 0xFFFF
    return linked
