import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from orbitmix.routes import Routes, betweenness, build_trees, largest_component, lasting
from tests.routes.graphs import pairs_of, sparse_graphs


@settings(max_examples=40)
@given(sparse_graphs())
def test_betweenness_is_networkx_s(graph):
    expected = nx.betweenness_centrality(graph)
    found = betweenness(len(graph), pairs_of(graph))
    assert found == pytest.approx([expected[node] for node in range(len(graph))])


def test_sampled_betweenness_has_the_right_size():
    side = 32
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True))
    nodes = len(graph)
    mean_links = side / 2 * nodes / (nodes - 1)
    found = betweenness(nodes, pairs_of(graph))
    assert found == pytest.approx(np.full(nodes, (mean_links - 1) / (nodes - 2)), rel=0.5)
    assert found.mean() == pytest.approx((mean_links - 1) / (nodes - 2))


@settings(max_examples=40)
@given(sparse_graphs())
def test_trees_hold_routes_with_the_fewest_links(graph):
    nodes, pairs = len(graph), pairs_of(graph)
    delay_s = np.random.default_rng(0).uniform(0, 0.02, len(pairs))
    routes = Routes(nodes, {})
    for root, tree in enumerate(build_trees(nodes, pairs, delay_s, range(nodes))):
        routes.add(root, tree.data)
        links = nx.single_source_shortest_path_length(graph, root)
        for node in graph:
            route = routes.route(node, root)
            if node in links:
                assert nx.is_path(graph, route)
                assert (route[0], route[-1], len(route) - 1) == (node, root, links[node])
            else:
                assert route is None


def test_of_equally_short_routes_the_quickest_is_taken():
    pairs = np.array([[0, 1], [0, 2], [1, 3], [2, 3]])
    assert build_trees(4, pairs, np.array([0.002, 0.001, 0.001, 0.001]), [0])[0][3] == 2
    assert build_trees(4, pairs, np.array([0.001, 0.002, 0.001, 0.001]), [0])[0][3] == 1


def test_no_route_passes_through_a_provider():
    pairs = np.array([[0, 2], [1, 2]])
    assert build_trees(2, pairs, np.zeros(2), [0, 2]).tolist() == [[0, 2], [0, 1]]
    assert len(largest_component(2, pairs)) == 1


@settings(max_examples=20)
@given(sparse_graphs())
def test_the_largest_component_is_networkx_s(graph):
    found = set(largest_component(len(graph), pairs_of(graph)).tolist())
    components = list(nx.connected_components(graph))
    assert found in components
    assert len(found) == max(map(len, components))


def test_a_link_lasts_only_if_it_is_in_every_later_list():
    pairs = np.array([[0, 1], [1, 2], [2, 3]])
    assert lasting(pairs, [pairs[1:], pairs[:2]]).tolist() == [False, True, False]
