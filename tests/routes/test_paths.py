from collections import Counter
from random import Random, SystemRandom

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from orbitmix.routes import PathChooser, Routes
from orbitmix.settings import Paths
from tests.routes.graphs import torus

STRATEGIES = ["shortest", "waypoint", "random", "walk"]


def chooser(strategy, mixes=3, segment_hops=100, route_hops=250, rng=None, length=12):
    return PathChooser(
        Paths(strategy=strategy, mixes=mixes, length=length),
        segment_hops,
        route_hops,
        rng or Random(0),
    )


@settings(max_examples=60)
@given(
    st.sampled_from(STRATEGIES),
    st.integers(1, 5),
    st.sampled_from([0.08, 0.3, 1.0]),
    st.booleans(),
    st.integers(0, 999),
)
def test_a_path_is_real_and_has_exactly_the_mixes_that_were_set(strategy, mixes, share, loop, seed):
    graph, routes, alice, bob = torus(share=share, seed=seed)
    end = alice if loop else bob
    path = chooser(strategy, mixes, rng=Random(seed)).choose(routes, alice, end)
    assert (path.nodes[0], path.nodes[-1]) == (alice, end)
    assert nx.is_path(graph, path.nodes)
    assert max(path.satellites) < routes.satellites
    assert len(set(path.mixes)) == len(path.mixes) == mixes
    assert set(path.mixes) <= set(routes.mixes)
    assert all(path.segments)
    assert [node for segment in path.segments for node in segment] == path.nodes[1:]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_with_too_few_mixes_there_is_no_path(strategy):
    _, routes, alice, bob = torus(share=0.02)
    assert chooser(strategy).choose(routes, alice, bob) is None


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_path_fits_its_packet_or_is_not_offered(strategy):
    _, routes, alice, bob = torus()
    tight = chooser(strategy, segment_hops=5, route_hops=14)
    paths = [path for _ in range(40) if (path := tight.choose(routes, alice, bob))]
    assert paths
    assert all(len(path.nodes) <= 15 and max(map(len, path.segments)) <= 5 for path in paths)
    assert chooser(strategy, route_hops=3).choose(routes, alice, bob) is None


@pytest.mark.parametrize("seed", range(10))
def test_two_waypoint_paths_share_no_satellite(seed):
    _, routes, alice, bob = torus(side=14, contacts=8, seed=seed)
    paths = chooser("waypoint")
    first = set(paths.choose(routes, alice, bob).satellites)
    assert not first & set(paths.choose(routes, alice, bob, first).satellites)


def test_where_no_path_is_disjoint_the_overlap_is_the_least_there_is():
    graph, routes, alice, bob = torus(contacts=1)
    avoid = {*graph[alice], *range(0, 100, 2)}
    paths = chooser("waypoint")
    overlaps = sorted(
        len(avoid & set(paths.through(routes, alice, bob, mix).satellites)) for mix in routes.mixes
    )
    found = len(avoid & set(paths.choose(routes, alice, bob, avoid).satellites))
    assert 0 < found <= overlaps[len(overlaps) // 5]


def test_a_shortest_path_is_as_short_as_any():
    graph, routes, alice, bob = torus(contacts=1, seed=3)
    path = chooser("shortest", mixes=1).choose(routes, alice, bob)
    assert len(path.nodes) == len(nx.shortest_path(graph, alice, bob))


@pytest.mark.parametrize("strategy", ["waypoint", "random"])
def test_a_single_mix_is_drawn_evenly(strategy):
    _, routes, alice, bob = torus(share=0.1)
    paths = chooser(strategy, mixes=1)
    counts = Counter(paths.choose(routes, alice, bob).mixes[0] for _ in range(1000))
    assert chisquare([counts[mix] for mix in routes.mixes]).pvalue > 0.001


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_mix_is_not_among_the_mixes_of_its_own_loop(strategy):
    _, routes, *_ = torus(share=0.1)
    mix, paths = routes.mixes[0], chooser(strategy, rng=SystemRandom())
    for _ in range(20):
        path = paths.choose(routes, mix, mix)
        assert path.nodes[0] == path.nodes[-1] == mix not in path.mixes


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("mixes", "route_hops"), [(3, 8), (3, 250), ("all", 6), ("all", 250)])
def test_a_reply_blocks_first_segment_is_the_same_whoever_made_it(strategy, mixes, route_hops):
    graph, routes, alice, bob = torus(share=0.3)
    ends = Counter()
    for seed in range(60):
        paths = [
            chooser(strategy, mixes, 100, route_hops, Random(seed)).back(routes, bob, maker, shuns)
            for maker, shuns in ((alice, set()), (bob, set(routes.mixes[::4])))
        ]
        assert paths[0].segments[0] == paths[1].segments[0]
        for path, maker in zip(paths, (alice, bob), strict=True):
            assert nx.is_path(graph, path.nodes) and len(path.nodes) - 1 <= route_hops
            ends[path.nodes[-1] == maker and mixes in ("all", len(set(path.mixes)))] += 1
    starts_nearby = (strategy, mixes) == ("walk", "all")  # So that a way on always fits.
    assert ends[True] and bool(ends[False]) == (route_hops < 250 and not starts_nearby)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_under_all_every_mix_on_a_path_mixes(strategy, share):
    graph, routes, alice, bob = torus(share=share)
    paths = chooser(strategy, "all")
    for draw in [paths.choose, paths.back] * 20:
        path = draw(routes, alice, bob)
        assert nx.is_path(graph, path.nodes) and path.nodes[-1] == bob
        assert path.mixes == [node for node in path.satellites if node in routes.mixes] != []


def test_a_probe_crosses_its_suspect_and_mixes_elsewhere():
    _, routes, alice, _ = torus()
    for mixes in 3, "all":
        path = chooser("waypoint", mixes).across(routes.without({55}), alice, alice, 55)
        assert 55 in path.satellites and 55 not in path.mixes
        assert len(path.mixes) == (3 if mixes == 3 else len(path.satellites) - 1)


def test_a_detour_goes_to_the_nearest_mix():
    routes = Routes(6, {1: 0.1, 3: 0.1, 5: 0.1})
    for provider in 6, 7:
        routes.add(provider, [0, 0, 1, 2, 3, 4])
    assert chooser("waypoint", 2).through(routes, 6, 7, 1).nodes == [6, 0, 1, 2, 3, 2, 1, 0, 7]


@pytest.mark.parametrize("length", [9, 12, 30])
@pytest.mark.parametrize("mixes", [3, "all"])
def test_a_walk_has_its_length_and_crosses_no_satellite_twice(length, mixes):
    graph, routes, alice, bob = torus(side=11, links=True)
    paths, seen = chooser("walk", mixes, length=length), set()
    kinds = [(paths.choose, alice, bob), (paths.choose, alice, alice), (paths.back, bob, alice)]
    for draw, source, destination in kinds * 30:
        path = draw(routes, source, destination)
        assert nx.is_path(graph, path.nodes) and path.nodes[:: length + 1] == [source, destination]
        assert len(set(path.satellites)) == len(path.satellites) == length
        seen.add(tuple(path.nodes))
    assert len(seen) > 70


def test_a_walks_first_step_is_drawn_evenly_and_keeps_off_what_is_avoided():
    graph, routes, alice, bob = torus(side=11, links=True)
    paths, (avoided, *others) = chooser("walk", length=20), graph[alice]
    counts = Counter(paths.choose(routes, alice, bob, {avoided}).nodes[1] for _ in range(300))
    assert counts.keys() == set(others)
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_a_walk_is_only_as_much_longer_as_it_must_be():
    graph, routes, alice, bob = torus(contacts=1, seed=3, links=True)
    fewest = len(nx.shortest_path(graph, alice, bob)) - 2
    for length, expected in (1, fewest), (fewest + 1, fewest + 2):  # Every cycle here is even.
        path = chooser("walk", "all", length=length).choose(routes, alice, bob)
        assert len(path.satellites) == expected > 1


def test_a_loop_from_a_single_contact_comes_down_where_it_went_up():
    _, routes, alice, _ = torus(contacts=1, links=True)
    first, *between, last = chooser("walk", length=9).choose(routes, alice, alice).satellites
    assert first == last not in between and len(set(between)) == 7


@pytest.mark.parametrize("seed", range(5))
def test_among_few_waypoints_all_that_are_clear_have_the_same_chance(seed):
    _, routes, alice, bob = torus(side=14, contacts=8, share=0.15, seed=seed)
    paths = chooser("waypoint", mixes=1)
    avoid = set(paths.choose(routes, alice, bob).satellites)
    ways = {mix: paths.through(routes, alice, bob, mix).satellites for mix in routes.mixes}
    clear = [mix for mix, way in ways.items() if avoid.isdisjoint(way)]
    counts = Counter(paths.choose(routes, alice, bob, avoid).drawn for _ in range(300))
    assert sorted(counts) == clear and chisquare(list(counts.values())).pvalue > 0.001
    assert paths.choose(routes, alice, bob, avoid, set(clear[1:])).drawn == clear[0]
