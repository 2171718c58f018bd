"""Small networks for the tests of routing."""

from random import Random

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from orbitmix.routes import Routes, build_trees


def pairs_of(graph):
    return np.array(sorted(map(sorted, graph.edges)), dtype=np.int32).reshape(-1, 2)


@st.composite
def sparse_graphs(draw):
    """Often in several pieces."""
    nodes = draw(st.integers(1, 40))
    return nx.gnm_random_graph(nodes, draw(st.integers(0, 2 * nodes)), draw(st.integers(0, 99)))


def torus(side=10, contacts=4, share=1.0, seed=0, links=False):
    """A grid with two providers, and its routes. The providers' trees are the only ones known."""
    rng = Random(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True))
    satellites = len(graph)
    providers = [satellites, satellites + 1]
    for provider in providers:
        graph.add_edges_from((node, provider) for node in rng.sample(range(satellites), contacts))
    pairs = pairs_of(graph)
    mixes = sorted(rng.sample(range(satellites), round(share * satellites)))
    listed = pairs[pairs[:, 1] < satellites] if links else None
    routes = Routes(satellites, dict.fromkeys(mixes, 0.2), listed)
    delay_s = np.array([rng.uniform(0.001, 0.005) for _ in pairs])
    for root, tree in zip(
        providers, build_trees(satellites, pairs, delay_s, providers), strict=True
    ):
        routes.add(root, tree.data)
    return graph, routes, *providers
