"""A path strategy of the user's own: in a chooser, in the lab, at `init` and in daemons."""

from pathlib import Path
from random import Random

import networkx as nx
import pytest

from orbitmix.plugins import FAILURES, PluginError
from orbitmix.routes import PathChooser
from orbitmix.settings import Paths
from orbitmix.simulation._world import World
from tests.routes.graphs import torus
from tests.testbeds import TINY, make_testbed

EXAMPLE = f"{Path(__file__).parents[2]}/examples/path_strategy.py:modest_detour"
LIGHT = ("traffic.rate=3", "mix.loop_rate=1", "mix.delay_s=0.02", "client.exchange_rate=2")


@pytest.fixture
def named(tmp_path):
    def named(expression):
        (file := tmp_path / "mine.py").write_text(f"def way(request):\n    return {expression}\n")
        return f"{file}:way"

    return named


def chooser(strategy, mixes=3, route_hops=250, seed=0):
    return PathChooser(Paths(strategy=strategy, mixes=mixes), 100, route_hops, Random(seed))


def test_the_satellites_that_it_names_mix_in_that_order(named):
    graph, routes, alice, bob = torus(links=True)
    path = chooser(named("[70, 5, 33]")).choose(routes, alice, bob)
    assert path.mixes == [70, 5, 33]
    assert nx.is_path(graph, path.nodes) and (path.nodes[0], path.nodes[-1]) == (alice, bob)


@pytest.mark.parametrize("mixes", [1, 3, "all"])
@pytest.mark.parametrize("share", [0.06, 1.0])
@pytest.mark.parametrize("given", ["[]", "[7, 7, 8, 7]", "range(20, 30)", "request.mixes[:2]"])
def test_whatever_it_names_a_path_is_real_and_has_its_mixes(named, given, share, mixes):
    graph, routes, alice, bob = torus(share=share, links=True)
    paths, mix = chooser(named(given), mixes), routes.mixes[0]
    kinds = [(paths.choose, *ends) for ends in ((alice, bob), (alice, alice), (mix, mix))]
    for draw, source, destination in [*kinds, (paths.back, bob, alice)]:
        path = draw(routes, source, destination)
        assert nx.is_path(graph, path.nodes) and all(path.segments)
        assert (path.nodes[0], path.nodes[-1]) == (source, destination)
        able = [node for node in path.satellites if node in routes.mixes and node != source]
        if mixes == "all":
            assert path.mixes == able != []
        else:
            assert len(path.mixes) == len(set(path.mixes) & set(able)) == mixes


def test_it_can_name_every_hop(named):
    _, routes, alice, bob = torus(links=True)
    up = "request.neighbours(request.source)[-1]"
    path = chooser(named(f"request.route({up}, request.destination)[:-1]"), "all")
    way = routes.route(routes.contacts(alice)[-1], bob)
    assert path.choose(routes, alice, bob).nodes == [alice, *way]


@pytest.mark.parametrize("mixes", [3, "all"])
def test_it_cannot_make_a_reply_block_show_its_maker(named, mixes):
    _, routes, alice, bob = torus(links=True)
    name = named("request.neighbours(request.destination)")
    for seed in range(10):
        one, other = (chooser(name, mixes, seed=seed).back(routes, bob, to) for to in (alice, bob))
        assert one.segments[0] == other.segments[0]


def test_a_path_that_is_too_long_is_none(named):
    _, routes, alice, bob = torus(links=True)
    assert chooser(named("[0, 55] * 500")).choose(routes, alice, bob) is None


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ("None", "returned None, but must return a list"),
        ("5", "must return a list"),
        ("'12'", "must return a list"),
        ("[1.5]", "must return a list"),
        ("[True]", "must return a list"),
        ("[[1], [2]]", "must return a list"),
        ("[-1]", "satellites from 0 to 99"),
        ("[request.destination]", "neither provider"),
        ("1 / 0", "failed at line 2 of mine.py: ZeroDivisionError"),
        ("exit(3)", "failed at line 2"),
        ("(1 / 0 for _ in 'a')", "ZeroDivisionError"),
        ("request.route(0, 101)", "satellites are numbered from 0 to 99"),
    ],
)
def test_a_failure_or_nonsense_names_it(named, given, error):
    _, routes, alice, _ = torus(links=True)
    with pytest.raises(PluginError, match=rf"the path strategy .*mine\.py:way.*{error}"):
        chooser(named(given)).choose(routes, alice, alice)


@pytest.mark.parametrize(
    ("given", "error"), [("1 / 0", "ZeroDivisionError"), ("[0, 9] * 500", "gave no path")]
)
def test_init_tries_it(named, tmp_path, given, error):
    with pytest.raises(PluginError, match=error):
        make_testbed(tmp_path / "net", f"paths.strategy={named(given)}", constellation=TINY)


def test_daemons_deliver_by_the_example_and_outlive_its_failure(tmp_path, monkeypatch):
    testbed = make_testbed(
        tmp_path / "net", *LIGHT, f"paths.strategy={EXAMPLE}", constellation=TINY
    )
    with World(testbed, plain=True) as world:
        message_id = world.ready().send("alice", "bob", "hello")
        assert world.settle("alice", message_id).state == "delivered"
        assert world.total(FAILURES) == 0
        with monkeypatch.context() as patch:
            patch.delattr("orbitmix.routes.PathRequest.hops")
            sent = world.total("packets_sent")
            world.run_until(lambda: all(world.total(FAILURES, r) for r in ("provider", "mixnode")))
            for name in "London", *world.names("mixnode"):
                world.run_until(world[name].problems)
                assert "modest_detour failed at line" in world[name].problems()[0]
        world.ready()
        assert world.total("packets_sent") > sent
