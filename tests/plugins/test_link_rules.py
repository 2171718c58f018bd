"""A user's link rule, in a topology and in the emulator."""

import pickle
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from orbitmix.cli import orbitmix
from orbitmix.deploy.create._compose import write_compose
from orbitmix.deploy.create._hosts import spread
from orbitmix.deploy.monitor.health import check
from orbitmix.orbits import Topology, load, parse_time
from orbitmix.plugins import PluginError, _loading
from orbitmix.settings import load_config
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed

EXAMPLE = Path(__file__).parents[2] / "examples" / "link_rule.py"
IRIDIUM = load("iridium")


def snapshot_of(write, expression):
    write("r.py", f"import numpy as np\ndef f(m):\n    return {expression}\n")
    return Topology(IRIDIUM, links="r.py:f").at(IRIDIUM.start_s)


@pytest.mark.parametrize("model", ["grid", "grid:3", "range:4500"])
def test_a_rule_can_start_from_a_built_in_model(write, model):
    ours, theirs = Topology(IRIDIUM, links=model), snapshot_of(write, f"m.links('{model}')")
    assert theirs.pairs.tolist() == ours.at(IRIDIUM.start_s).pairs.tolist() != []


def test_pairs_come_in_any_order_and_one_through_the_earth_is_down_and_counted(write):
    snapshot = snapshot_of(write, "{(1, 0), (0, 1), (0, 5)}")
    assert (snapshot.pairs.tolist(), snapshot.blocked) == ([[0, 1]], 1)
    assert not len(snapshot_of(write, "[]").pairs)


@pytest.mark.parametrize(
    ("expression", "problem"),
    [
        ("None", "returned None, but must return pairs"),
        ("[0, 1]", "returned [0, 1]"),
        ("[(0, 1.5)]", "returned [(0, 1.5)]"),
        ("m.links('grid').T", "returned an array of int64 with the shape (2, "),
        ("[(0, 66)]", "linked 0 to 66, but a link joins two satellites from 0 to 65"),
        ("[(-1, 3)]", "linked -1 to 3"),
        ("[(3, 3)]", "linked 3 to 3"),
        ("m.links('r.py:f')", "failed at line 3 of r.py: InputError: the link model 'r.py:f'"),
    ],
)
def test_nonsense_is_refused(write, expression, problem):
    with pytest.raises(PluginError, match=re.escape(f"the link rule r.py:f {problem}")):
        snapshot_of(write, expression)


def test_a_topology_takes_its_rule_along_to_another_process(write):
    path = write("r.py", "f = lambda moment: [(0, 1)]")
    sent = pickle.dumps(Topology(IRIDIUM, links="r.py:f"))
    path.unlink()
    _loading._received.clear()
    _loading._load.cache_clear()
    assert pickle.loads(sent).at(IRIDIUM.start_s).pairs.tolist() == [[0, 1]]


def test_the_example_finds_the_sun_and_takes_some_links_down():
    towards = runpy.run_path(str(EXAMPLE))["towards_the_sun"]
    tilt = np.radians(23.44)
    noon, evening = (
        parse_time(f"2026-{day}:00:00Z").timestamp() for day in ("06-21T12", "12-21T18")
    )
    assert towards(noon) == pytest.approx([np.cos(tilt), 0, np.sin(tilt)], abs=0.02)
    assert towards(evening) == pytest.approx([0, -np.cos(tilt), -np.sin(tilt)], abs=0.02)
    grid, blind = Topology(IRIDIUM), Topology(IRIDIUM, links=f"{EXAMPLE}:sun_blind")
    times_s = IRIDIUM.start_s + 600 * np.arange(10)
    lost = [len(grid.at(time_s).pairs) - len(blind.at(time_s).pairs) for time_s in times_s]
    assert min(lost) >= 0 and 0 < sum(lost) < 100
    said = CliRunner().invoke(orbitmix, ["topology", "iridium", "--links", blind.links]).stdout
    assert f"{len(blind.at(IRIDIUM.start_s).pairs)} under" in said


def test_the_emulator_serves_the_rule_s_links_and_says_when_it_fails(write, tmp_path):
    source = write(
        "r.py",
        """
        import os
        def f(moment):
            assert not os.path.exists('broken')
            return moment.links('grid')[1:]
        """,
    )
    settings = "links.model=r.py:f", "routing.epoch_s=4", "traffic.rate=1", "mix.loop_rate=0"
    testbed = make_testbed(tmp_path / "net", *settings, constellation=TINY, users=())
    source.unlink()
    with World(testbed).ready() as world:
        emulator, schedule = world["emulator"], world["directory-1"]._source._schedule
        number = schedule.number_at(world.now_s)
        grid = Topology(emulator.topology.constellation).at(emulator.emulated_s(number * 5))
        pairs = schedule.steps[number].pairs
        assert pairs[pairs[:, 1] < 16].tolist() == grid.pairs[1:].tolist()
        assert schedule.latest.links.model == "link rule"
        write("broken", "")
        world.run_until(emulator.problems)
        assert emulator.problems() == [
            "the link rule link_rule.py:f failed at line 3 of link_rule.py: AssertionError"
        ]
        (tmp_path / "broken").unlink()
        world.ready(within_s=5)


def test_every_host_and_container_gets_the_code(write, tmp_path):
    write("r.py", "f = lambda moment: moment.links('grid')\ng = lambda satellites: 0.1")
    settings = "links.model=r.py:f", "mix.delays=r.py:g"
    testbed = make_testbed(tmp_path / "net", *settings, constellation=TINY)
    write_compose(type(testbed)(shutil.copytree(testbed.folder, tmp_path / "copy")))
    compose = (tmp_path / "copy/compose.yaml").read_text()
    assert compose.count("target: link_rule.py") == compose.count("target: roster.json") > 5
    spread(["127.0.0.2", "127.0.0.3"], testbed)
    (path,) = tmp_path.glob("net/hosts/*/daemons/directory-1/config.toml")
    delays = load_config(path, "directory").settings.mix.delays
    assert delays == f"{path.parents[2]}/delay_rule.py:g" and Path(delays[:-2]).exists()


def test_status_says_why_an_emulator_cannot_start(write, tmp_path):
    write("r.py", "f = lambda moment: moment.links('grid')")
    testbed = make_testbed(tmp_path / "net", "links.model=r.py:f", constellation=TINY, users=())
    write("net/link_rule.py", "f = (")
    with pytest.raises(PluginError) as failure:
        World(testbed)
    log = testbed.log(testbed.daemons[0])
    for last, expected in ('{"event": "stopped"}', ""), (f"orbitmix: {failure.value}", "line 1"):
        write(log, f"orbitmix: an old error\n{last}\n")
        with testbed.operator() as operator:
            (problem,) = check(testbed, operator)[0].problems
        assert (
            problem == "not running" + (expected and f": {failure.value}") and expected in problem
        )
