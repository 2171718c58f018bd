from random import Random
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from orbitmix.routes import mean_delays_s, plan_epoch, planning_window_s
from orbitmix.settings import Mixing, make_settings
from tests.routes.graphs import pairs_of


def state(graph, satellites=20):
    pairs = pairs_of(graph)
    return SimpleNamespace(pairs=pairs, delay_s=pairs[:, 0] / 1e3, lat_deg=np.zeros(satellites))


def plan(states, share=1.0, willing=None, seed=0):
    settings = make_settings({"mix": {"share": share}, "paths": {"mixes": 3}})
    return plan_epoch(settings, states, willing or Random(seed))


def test_a_predictive_window_covers_the_life_of_the_routes_and_a_snapshot_one_moment():
    settings = make_settings({"routing": {"mode": "predictive"}})
    from_s, until_s = planning_window_s(settings, 100)
    assert from_s < 100 < 100 + settings.routing.epoch_s + settings.route_life_s < until_s
    assert planning_window_s(make_settings({"routing": {"mode": "snapshot"}}), 100) == (100, 100)


def test_only_links_that_last_are_used_and_only_satellites_within_reach_mix():
    ring, cut = nx.cycle_graph(20), nx.cycle_graph(20)
    cut.remove_edges_from([(4, 5), (5, 6)])
    found = plan([state(ring), state(ring), state(cut)])
    assert found.pairs.tolist() == pairs_of(cut).tolist()
    assert found.delay_s.tolist() == state(cut).delay_s.tolist()
    assert set(found.mean_delay_s) == set(range(20)) - {5}


@pytest.mark.parametrize(("share", "count"), [(1.0, 20), (0.5, 10), (0.01, 4), (None, 20)])
def test_the_share_sets_the_number_of_mixes_but_leaves_enough_for_a_loop(share, count):
    assert len(plan([state(nx.cycle_graph(20))], share).mean_delay_s) == count


def test_mixes_are_the_first_of_the_willing_or_else_drawn_afresh():
    states = [state(nx.cycle_graph(20))]
    assert list(plan(states, 0.25, [25, *range(18, -1, -2)]).mean_delay_s) == [10, 12, 14, 16, 18]
    drawn = [frozenset(plan(states, 0.5, seed=seed).mean_delay_s) for seed in range(20)]
    assert len(set(drawn)) > 10 and frozenset().union(*drawn) == set(range(20))


@pytest.mark.parametrize(
    ("mixing", "expected"),
    [
        ({"delays": "uniform"}, [1, 1, 1]),
        ({"delays": "latitude"}, [1, 0.5, 0.05]),
        ({"delays": "centrality", "centrality_scale": "none"}, [1, 1 / 2, 1]),
        ({"delays": "centrality", "centrality_scale": "mean"}, [1, 1 / 4, 1]),
        ({"delays": "centrality-long", "centrality_scale": "mean"}, [1, 4, 1]),
    ],
)
def test_mean_delays_follow_their_formulas(mixing, expected):
    line, lat_deg = pairs_of(nx.path_graph(3)), np.array([0, -45, 90.0])
    assert mean_delays_s(Mixing(delay_s=1, **mixing), line, lat_deg) == pytest.approx(expected)
