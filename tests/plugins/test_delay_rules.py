"""A user's delay rule: what it is given, what it may return, and the directory that runs it."""

import re
from pathlib import Path

import numpy as np
import pytest

from orbitmix.deploy.monitor._mixes import list_mixes, mix_table
from orbitmix.deploy.monitor.health import Health
from orbitmix.deploy.monitor.status import findings
from orbitmix.deploy.run.readiness import wait_for
from orbitmix.errors import InputError
from orbitmix.plugins import PluginError
from orbitmix.routes import allowed_delays, mean_delays_s
from orbitmix.settings import Mixing
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed

EXAMPLE = Path(__file__).parents[2] / "examples" / "delay_rule.py"
# A line of three, a satellite with no links, and a provider under the first two.
PAIRS, LAT_DEG = np.array([[0, 1], [0, 4], [1, 2], [1, 4]]), np.array([0, -45, 60, 0.0])


def delays_of(write, expression):
    write("r.py", f"import numpy as np\ndef f(s):\n    return {expression}\n")
    return mean_delays_s(Mixing(delays="r.py:f", delay_s=1), PAIRS, LAT_DEG)[:3].tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("s.delay_s", [1, 1, 1]),
        ("s.links / 2", [0.5, 1, 0.5]),  # The last gets 0, but it cannot be a mix.
        ("s.ground_links + 0.25", [1.25, 1.25, 0.25]),
        ("s.can_mix / s.can_mix.sum()", [1 / 3] * 3),
        ("(1 - abs(lat) / 90 for lat in s.lat_deg)", [1, 1 / 2, 1 / 3]),
        ("1 / (1 + s.centrality)", [1, 1 / 5, 1]),
        ("[1 / len(s.pairs)] * len(s)", [0.5] * 3),
        ("np.clip(s.lat_deg, 1 / 20, 0.1)", [0.05, 0.05, 0.1]),
    ],
)
def test_what_a_rule_returns_is_what_senders_get(write, expression, expected):
    means_s = delays_of(write, expression)
    assert means_s == pytest.approx(expected)
    bounds = allowed_delays(Mixing(delays="r.py:f", delay_s=1))
    for drawn in means_s, means_s[:1], means_s[1:]:
        assert bounds.hold(drawn) == pytest.approx(drawn, abs=1e-9) and bounds.admit(drawn)
    assert not bounds.admit([0.04, 1]) and not bounds.admit([21, 1])


@pytest.mark.parametrize(
    ("expression", "problem"),
    [
        ("None", "returned None, but must return a mean delay in seconds for each of 4"),
        ("'0.2'", "returned '0.2'"),
        ("[1, 1]", "returned [1, 1]"),
        ("[1, [1], 1, 1]", "returned [1, [1], 1, 1]"),
        ("s.lat_deg > 0", "returned an array of bool with the shape (4,)"),
        ("np.nan", "gave satellite 0 a mean delay of nan s"),
        (
            "[1, 0.01, 1, 1]",
            "gave satellite 1 a mean delay of 0.01 s, but senders accept only 0.05",
        ),
        ("[1, 1, 21, 1]", "gave satellite 2 a mean delay of 21 s"),
        ("1.01", "gave mean delays of 1.01 s on average"),
        ("(1 / n for n in [0])", "failed at line 3 of r.py: ZeroDivisionError"),
    ],
)
def test_nonsense_is_refused_and_never_clipped(write, expression, problem):
    with pytest.raises(PluginError, match=re.escape(f"the delay rule r.py:f {problem}")):
        delays_of(write, expression)


def test_init_tries_the_rule_and_leaves_nothing_if_it_fails(write, tmp_path):
    write("r.py", "def f(satellites):\n    return satellites.longitude")
    with pytest.raises(PluginError, match=r"failed at line 2 of r\.py: AttributeError"):
        make_testbed(tmp_path / "net", "mix.delays=r.py:f", constellation=TINY)
    assert not (tmp_path / "net").exists()


def report_of(world):
    return [Health(each, world[each.name].report(), 1) for each in world.testbed.daemons]


def test_a_moved_testbed_runs_the_example_and_says_when_it_fails(write, tmp_path):
    source = write(
        "r.py",
        EXAMPLE.read_text()
        + "\nimport os\ndef f(s):\n    assert not os.path.exists('broken')\n"
        + "    return even_pools(s) * (1 - abs(s.lat_deg) / 180)",
    )
    settings = "mix.delays=r.py:f", "routing.epoch_s=4", "traffic.rate=2", "mix.loop_rate=0"
    testbed = make_testbed(tmp_path / "net", *settings, constellation=TINY, users=())
    source.unlink()
    with World(type(testbed)(testbed.folder.rename(tmp_path / "moved"))).ready() as world:
        mixes = list_mixes(world.testbed, report_of(world))
        shown = {mix["node"]: mix["mean_delay_s"] for mix in mixes}
        assert len(set(shown.values())) > 1
        held = [each.document for each in world["London"]._routes.epochs.newest()]
        (now,) = (each for each in held if each.starts_s <= world.now_s < each.ends_s)
        assert shown.items() < dict(zip(now.nodes, now.mean_delay_s, strict=True)).items()
        assert f"{1000 * max(shown.values()):.1f} ms" in mix_table(mixes, "").splitlines()[1]

        write("broken", "")
        failure = r"the delay rule delay_rule\.py:f failed at line \d+ .*: AssertionError"
        world.run_until(world["directory-1"].alarms)
        assert re.search(f"no new route table: {failure}", findings(report_of(world))[0])
        world.run_until(world["directory-1"].problems)
        with pytest.raises(InputError, match=f"directory-1: no route table: {failure}"):
            wait_for(world.testbed, lambda: None, lambda: report_of(world)[1:2])

        (tmp_path / "broken").unlink()
        assert not findings(report_of(world.ready()))
