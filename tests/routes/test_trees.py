import networkx as nx
import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from orbitmix.routes import Routes, pack_tree, tree_bytes, unpack_tree
from tests.routes.graphs import torus


@settings(max_examples=30)
@given(st.sampled_from([1, 2, 63, 64, 631, 1024, 5700]), st.integers(0, 99))
def test_a_packed_tree_unpacks_to_itself(satellites, seed):
    tree = np.random.default_rng(seed).integers(satellites + 1, size=satellites, dtype=np.uint16)
    record = pack_tree(tree)
    assert len(record) == tree_bytes(satellites)
    assert list(unpack_tree(record, satellites)) == tree.tolist()


@given(st.binary(min_size=tree_bytes(20), max_size=tree_bytes(20)), st.integers(0, 19))
@example(pack_tree(np.arange(20, dtype=np.uint16) // 2), 19)
def test_any_record_gives_the_route_that_it_holds_or_none(record, satellite):
    routes, tree = Routes(20, {}), unpack_tree(record, 20)
    routes.add(20, tree)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(21))
    graph.add_edges_from((at, 20 if to == at else to) for at, to in enumerate(tree) if to < 20)
    assert routes.route(satellite, 20) == nx.shortest_path(graph, target=20).get(satellite)


def test_a_cycle_is_no_route():
    routes = Routes(3, {})
    routes.add(3, [1, 2, 0])
    assert routes.route(0, 3) is None


def test_contacts_follow_the_latest_tree():
    graph, routes, alice, bob = torus()
    assert routes.contacts(alice) == sorted(graph[alice])
    before = next(routes.shortest(alice, bob))
    routes.add(alice, routes.trees[bob])
    assert routes.contacts(alice) == sorted(graph[bob])
    assert next(routes.shortest(alice, bob)) != before


def test_shortest_routes_come_in_groups_of_rising_length():
    graph, routes, alice, bob = torus()
    groups = list(routes.shortest(alice, bob))
    lengths = [{len(route) for route in group} for group in groups]
    assert all(len(each) == 1 for each in lengths)
    assert [min(each) for each in lengths] == sorted(set().union(*lengths))
    assert len(groups[0][0]) == len(nx.shortest_path(graph, alice, bob))
    assert sum(map(len, groups)) == len(graph[alice]) + len(graph[bob])
    assert list(routes.shortest(alice, bob)) == groups


def test_a_route_to_a_mix_that_was_not_looked_up_uses_real_links():
    graph, routes, *_ = torus()
    found = [route for mix in range(1, 100) if (route := routes.route(0, mix))]
    assert len(found) > 90
    assert all(nx.is_path(graph, route) for route in found)


def test_the_nearest_mix_is_one_not_taken():
    routes = Routes(5, {0: 0.1, 3: 0.1})
    routes.add(0, [0, 0, 1, 2, 3])
    assert [routes.nearest_mix(1, taken) for taken in ([], [0], [0, 3])] == [0, 3, None]
