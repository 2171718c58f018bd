from collections import Counter
from random import Random, SystemRandom

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from orbitmix.routes import PathChooser
from orbitmix.settings import Paths
from tests.routes.graphs import torus

STRATEGIES = ["shortest", "waypoint", "random"]


def chooser(strategy, mixes=3, segment_hops=100, route_hops=250, rng=None):
    return PathChooser(
        Paths(strategy=strategy, mixes=mixes), segment_hops, route_hops, rng or Random(0)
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
@pytest.mark.parametrize("route_hops", [14, 250])
def test_a_reply_blocks_first_segment_is_the_same_whoever_made_it(strategy, route_hops):
    graph, routes, alice, bob = torus(share=0.3)
    ends = Counter()
    for seed in range(60):
        paths = [
            chooser(strategy, route_hops=route_hops, rng=Random(seed)).back(routes, bob, maker)
            for maker in (alice, bob)
        ]
        assert paths[0].segments[0] == paths[1].segments[0]
        for path, maker in zip(paths, (alice, bob), strict=True):
            assert nx.is_path(graph, path.nodes) and len(path.nodes) - 1 <= route_hops
            ends[path.nodes[-1] == maker and len(set(path.mixes)) == 3] += 1
    assert ends[True] and bool(ends[False]) == (route_hops == 14)
