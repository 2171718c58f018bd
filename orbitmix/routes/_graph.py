"""Graph algorithms on lists of links.

Nodes below `satellites` are satellites; the rest are providers, which never carry others' packets.
SciPy is imported on use, because most daemons only follow routes and never compute them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pairs = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]

_EXACT_BETWEENNESS_UP_TO = 1000
_SAMPLED_SOURCES = 256
_SOURCES_AT_ONCE = 32  # SciPy holds the GIL; small calls let a daemon serve in between.


def link_keys(pairs: Pairs) -> NDArray[np.int64]:
    """One integer for each link, the lower node in the high bits."""
    return pairs[:, 0].astype(np.int64) << 16 | pairs[:, 1]


def lasting(pairs: Pairs, later: Sequence[Pairs]) -> NDArray[np.bool_]:
    """Which of `pairs` are also in every one of `later`."""
    keys = link_keys(pairs)
    kept = np.ones(len(keys), dtype=bool)
    for other in later:
        kept &= np.isin(keys, link_keys(other), assume_unique=True)
    return kept


def _adjacency(satellites: int, pairs: Pairs) -> Any:
    from scipy.sparse import csr_array

    a, b = pairs[pairs[:, 1] < satellites].T.astype(np.int32)
    ends = (np.concatenate([a, b]), np.concatenate([b, a]))
    return csr_array((np.ones(2 * len(a)), ends), shape=(satellites, satellites))


def largest_component(satellites: int, pairs: Pairs) -> NDArray[np.intp]:
    """The satellites of the largest group that links join."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(_adjacency(satellites, pairs), directed=False)
    return np.flatnonzero(labels == np.bincount(labels).argmax())


def build_trees(
    satellites: int, pairs: Pairs, delay_s: Floats, roots: Sequence[int]
) -> NDArray[np.uint16]:
    """For each root, every satellite's next satellite on the way to it.

    A satellite that is the root, or has a ground link to it, points at itself; one with no way
    there holds `satellites`. Routes have the fewest links, since every link can lose a packet, and
    among those the least delay.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    nodes = max(satellites, int(pairs.max(initial=0)) + 1, max(roots, default=0) + 1)
    low, high = pairs.T.astype(np.int32)
    in_orbit = high < satellites
    weight = 1 + delay_s.astype(np.float64)
    # Ground links lead only out of a provider, so no route passes through one.
    ends = (np.concatenate([high, low[in_orbit]]), np.concatenate([low, high[in_orbit]]))
    graph = csr_array((np.concatenate([weight, weight[in_orbit]]), ends), shape=(nodes, nodes))
    trees = np.empty((len(roots), satellites), dtype=np.uint16)
    for first in range(0, len(roots), _SOURCES_AT_ONCE):
        some = roots[first : first + _SOURCES_AT_ONCE]
        distance, before = dijkstra(graph, indices=some, return_predecessors=True)
        distance, before = distance[:, :satellites], before[:, :satellites]
        parents = np.where((before >= satellites) | (distance == 0), np.arange(satellites), before)
        trees[first : first + len(some)] = np.where(np.isinf(distance), satellites, parents)
    return trees


def betweenness(satellites: int, pairs: Pairs) -> Floats:
    """Each satellite's share of the shortest routes between others (Brandes, 2001).

    Exact up to 1,000 satellites; beyond that, estimated from a fixed sample of 256 sources.
    """
    if satellites < 3:
        return np.zeros(satellites)
    adjacency = _adjacency(satellites, pairs)
    sources = np.arange(satellites)
    if satellites > _EXACT_BETWEENNESS_UP_TO:
        sources = np.random.default_rng(0).choice(sources, _SAMPLED_SOURCES, replace=False)
    total = np.zeros(satellites)
    for first in range(0, len(sources), _SOURCES_AT_ONCE):
        total += _dependencies(adjacency, sources[first : first + _SOURCES_AT_ONCE])
    return total * (satellites / len(sources)) / ((satellites - 1) * (satellites - 2))


def _dependencies(adjacency: Any, sources: NDArray[np.integer[Any]]) -> Floats:
    """Brandes' two sweeps, for several sources at once: one column each."""
    front = np.zeros((adjacency.shape[0], len(sources)))
    front[sources, np.arange(len(sources))] = 1
    routes = front.copy()
    levels = []
    while (front := (adjacency @ front) * (routes == 0)).any():
        routes += front
        levels.append(front > 0)
    routes[routes == 0] = 1
    dependency = np.zeros_like(routes)
    for outer, inner in zip(levels[:0:-1], levels[-2::-1], strict=True):
        dependency += inner * routes * (adjacency @ (outer * (1 + dependency) / routes))
    return np.asarray(dependency.sum(axis=1))
