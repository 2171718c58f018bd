import networkx as nx
import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from orbitmix.routes import NO_WAY, Routes, pack_tree, tree_bytes, unpack_tree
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
    route = nx.shortest_path(graph, target=20).get(satellite)
    assert routes.route(satellite, 20) == route
    assert routes.hops_to[20][satellite] == (len(route) - 1 if route else NO_WAY)


def test_a_cycle_is_no_route():
    routes = Routes(3, {})
    routes.add(3, [1, 2, 0])
    assert routes.route(0, 3) is None


def test_contacts_follow_the_latest_tree():
    graph, routes, alice, bob = torus()
    assert routes.contacts(alice) == sorted(graph[alice])
    before = list(routes.hops_to[alice])
    routes.add(alice, routes.trees[bob])
    assert routes.contacts(alice) == sorted(graph[bob])
    assert before != list(routes.hops_to[alice]) == list(routes.hops_to[bob])


def test_a_route_to_a_mix_that_was_not_looked_up_uses_real_links():
    graph, routes, *_ = torus()
    found = [route for mix in range(1, 100) if (route := routes.route(0, mix))]
    assert len(found) > 90
    assert all(nx.is_path(graph, route) for route in found)
