"""Measures of a snapshot's graph. Sites only ever end a path: they relay nothing."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy  # It loads each of its parts on first use.

from ._earth import Ints
from ._snapshot import Snapshot

_WORD_BITS = 64
_SOURCES_AT_ONCE = 4 * _WORD_BITS


@dataclass(frozen=True)
class GraphSummary:
    """Of the links between satellites. `pairs_by_hops` counts unordered, connected pairs."""

    links: int
    largest_component: int
    max_degree: int
    max_hops: int
    pairs_by_hops: dict[int, int]


def summarise(snapshot: Snapshot) -> GraphSummary:
    size = snapshot.satellites
    a, b = snapshot.pairs[snapshot.pairs[:, 1] < size].T
    own = np.arange(size)
    # Each satellite is also its own neighbour, so that no row is empty.
    ends = (np.r_[a, b, own], np.r_[b, a, own])
    graph = scipy.sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
    _, component = scipy.sparse.csgraph.connected_components(graph, directed=False)
    pairs_by_hops = _pairs_by_hops(graph)
    return GraphSummary(
        links=len(a),
        largest_component=int(np.bincount(component).max()),
        max_degree=int(np.diff(graph.indptr).max()) - 1,
        max_hops=max(pairs_by_hops, default=0),
        pairs_by_hops=pairs_by_hops,
    )


def _pairs_by_hops(graph: "scipy.sparse.csr_array") -> dict[int, int]:
    """Breadth-first search from many sources at once, with one bit for each."""
    size = graph.shape[0]
    ordered_pairs: Counter[int] = Counter()
    for first in range(0, size, _SOURCES_AT_ONCE):
        start = np.eye(size, _SOURCES_AT_ONCE, -first, dtype=bool)
        reached = np.packbits(start, axis=1).view(np.uint64)
        for hops in count(1):
            wider = np.bitwise_or.reduceat(reached.take(graph.indices, axis=0), graph.indptr[:-1])
            found = int.from_bytes((wider ^ reached).tobytes()).bit_count()
            if not found:
                break
            ordered_pairs[hops] += found
            reached = wider
    return {hops: total // 2 for hops, total in sorted(ordered_pairs.items())}


def round_trip_s(snapshot: Snapshot, site_a: int, site_b: int) -> float | None:
    """Light's time there and back by the shortest path, if any. Sites count from 0."""
    one_way_s, _ = _search(snapshot, site_a, site_b)
    return 2 * one_way_s if math.isfinite(one_way_s) else None


def shortest_path(snapshot: Snapshot, site_a: int, site_b: int) -> list[int] | None:
    """The nodes on the path that `round_trip_s` measures, with the sites at its ends."""
    one_way_s, previous = _search(snapshot, site_a, site_b)
    path = [snapshot.satellites + site_b]
    while previous[path[-1]] >= 0:
        path.append(int(previous[path[-1]]))
    return path[::-1] if math.isfinite(one_way_s) else None


def _search(snapshot: Snapshot, site_a: int, site_b: int) -> tuple[float, Ints]:
    """The delay from one site to the other, and the node before each on the way from the first."""
    source, target = snapshot.satellites + site_a, snapshot.satellites + site_b
    a, b = snapshot.pairs.T
    usable = (b < snapshot.satellites) | (b == source) | (b == target)
    size = max(source, target) + 1
    graph = scipy.sparse.csr_array(
        (snapshot.delay_s[usable], (a[usable], b[usable])), shape=(size, size)
    )
    delays_s, previous = scipy.sparse.csgraph.dijkstra(
        graph, directed=False, indices=source, return_predecessors=True
    )
    return float(delays_s[target]), previous
