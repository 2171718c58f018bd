"""`orbitmix.lab`, and users' functions in it."""

import csv
import math
import re
import runpy
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pytest

from orbitmix import lab
from orbitmix.lab.model import make_scenario
from orbitmix.lab.sweeps import _runner, flatten, nest
from orbitmix.settings import parse_assignments
from tests.lab.test_sweeps import invoke

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"constellation.source": "iridium", "lab.providers": 5, "lab.seconds": 8}
RULE = "def f(satellites):\n    return satellites.delay_s * {}\n"


def run(settings, **options):
    return lab.run(SMALL | settings, **{"runs": 1, "workers": 1} | options)


def sweep(vary, settings=(), **options):
    return lab.sweep(vary, SMALL | dict(settings), **{"runs": 1, "workers": 1} | options)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_sweep_gives_the_command_s_table_and_the_mean_of_the_runs():
    Path("in").mkdir()
    Path("in/r.py").write_text(RULE.format(0.5))
    Path("in/s.toml").write_text("vary.mix.delays = ['uniform', 'r.py:f']")
    sets = [f"--set={key}={value}" for key, value in SMALL.items()]
    invoke("in/s.toml", "--runs", 2, "--workers", 1, *sets)
    written = list(csv.DictReader(Path("results/s.csv").read_text().splitlines()))
    table = sweep("in/s.toml", runs=2)
    assert [list(row) for row in table] == [list(row) for row in written]
    assert [row["mix.delays"] for row in table] == ["uniform", "in/r.py:f"]
    assert [f"{row['delay_s']:.6g}" for row in table] == [row["delay_s"] for row in written]
    assert {type(value) for row in table for value in row.values()} == {str, int, float}
    runs = run({"mix": {"delay_s": np.float64(0.1)}}, runs=2)
    assert [row["run"] for row in runs] == [0, 1]
    assert statistics.fmean(row["delay_s"] for row in runs) == pytest.approx(
        table[1]["delay_s"], rel=0.05
    )


def test_text_means_what_it_does_after_set_for_every_setting(monkeypatch):
    seen = []
    monkeypatch.setattr(_runner, "run", lambda sky, chosen, _: seen.append(chosen) or {"links": 1})
    usual = msgspec.to_builtins(make_scenario(nest(SMALL)))
    values = flatten(usual["settings"] | {"lab": usual["lab"]})
    texts = {
        key: {True: "on", False: "no"}[value] if isinstance(value, bool) else str(value)
        for key, value in values.items()
        if "." in key and value is not None and not isinstance(value, tuple)
    }
    texts |= {"sites.places": "A:51.5,-0.1;B:-12,-77", "lab.seed": "0x10", "traffic.rate": "1_0"}
    expected = make_scenario(parse_assignments(f"{key}={text}" for key, text in texts.items()))
    assert len(texts) > 60 and len(expected.settings.sites.places) == 2
    run(texts)
    run(nest(texts))
    sweep({key: [text] for key, text in texts.items()})
    Path("s.toml").write_text("\n".join(f"vary.{key} = ['{text}']" for key, text in texts.items()))
    sweep("s.toml")
    assert seen == [expected] * 4


def test_a_user_s_copy_of_a_rule_gives_the_same_figures_as_ours():
    def shorter(satellites, weight):
        return satellites.delay_s / (1 + weight * satellites.centrality)

    rules = ["centrality", partial(shorter, weight=1), lambda s: 0.05, lambda s: 0.2]
    table = sweep({"mix.delays": rules}, {"mix.delay_s": 1})
    labels = [row.pop("mix.delays") for row in table]
    assert labels == ["centrality", "shorter(weight=1)", "lambda", "lambda (2)"]
    np.testing.assert_equal(table[0], table[1])
    assert table[2]["delay_s"] < table[3]["delay_s"] < table[1]["delay_s"]


def test_the_journal_serves_a_run_again_until_the_function_changes(monkeypatch):
    done, real_run = [], _runner.run
    monkeypatch.setattr(_runner, "run", lambda *given: done.append(1) or real_run(*given))
    delays_s = []
    for factor in 1, 1, 2, 1:
        Path("r.py").write_text(RULE.format(factor / 2))
        delays_s += [run({"mix.delays": "r.py:f"}, out="kept")[0]["delay_s"]]
    assert len(done) == 2 and delays_s[0] == delays_s[1] == delays_s[3] < delays_s[2] / 1.3
    for factor in 1, 2:  # As in a notebook, where only a variable changes.
        rule = lambda satellites: satellites.delay_s * (factor / 2)  # noqa: B023, E731
        assert run({"mix.delays": rule}, out="kept")[0]["delay_s"] == delays_s[factor]


def test_an_edit_during_a_sweep_does_not_reach_its_later_runs():
    Path("r.py").write_text(f"open('r.py', 'w').write('f = None')\n{RULE.format(1)}")
    assert len(sweep({"mix.delay_s": [0.1, 0.2]}, {"mix.delays": "r.py:f"})) == 2


@pytest.mark.parametrize(
    ("call", "problem"),
    [
        (lambda: run({"mix.dealy_s": 1}), "did you mean mix.delay_s"),
        (lambda: run({"mix.share": len}), "mix.share must be a number"),
        (lambda: run({"mix.delays": lambda s: 1 / 0}), "lambda failed at line"),
        (lambda: run({"mix.delays": partial(max, (n for n in ""))}), "cannot be sent to a worker"),
        (lambda: run({}, runs=0), "runs must be"),
        (lambda: run({}, workers=0), "workers must be"),
        (lambda: run({}, scheduler="unused://"), "not both"),
        (lambda: lab.run("iridium"), "settings must be a dict"),
        (lambda: sweep({"mix.delays": "uniform"}), "vary.mix.delays must be a list"),
        (lambda: sweep({"lab.seed": range(10_001)}), "10,001 points"),
        (lambda: sweep("none.toml"), "cannot read none.toml"),
    ],
)
def test_a_mistake_is_an_input_error(call, problem):
    with pytest.raises(lab.InputError, match=re.escape(problem)):
        call()


def test_the_example_plots_four_rules(monkeypatch):
    import matplotlib.pyplot as plt

    rule, small = f"{EXAMPLES}/delay_rule.py:even_pools", ["lab.providers=3", "lab.seconds=4"]
    monkeypatch.setattr(sys, "argv", ["", "iridium", rule, *small])
    monkeypatch.setattr("orbitmix.lab.sweeps._workers._cores", lambda: 1)
    plt.switch_backend("agg")
    table = runpy.run_path(str(EXAMPLES / "compare_delays.py"))["table"]
    labels = [text.get_text() for text in plt.gca().get_legend().get_texts()]
    plt.close()
    assert labels == ["uniform", "centrality", "latitude", "delay_rule.py:even_pools"]
    assert Path("delays.png").exists() and not any(math.isnan(row["delay_s"]) for row in table)


def test_importing_it_loads_no_model():
    code = "import sys; from orbitmix import lab; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.long
def test_a_script_needs_no_guard_and_its_functions_reach_the_workers():
    Path("script.py").write_text(
        f"from orbitmix import lab\nprint('began')\n{RULE.format(0.5)}"
        f"for workers in 1, 2:\n"
        f"    print(lab.run({SMALL} | {{'mix.delays': f}}, runs=2, workers=workers))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    began, alone, shared = done.stdout.splitlines()
    assert (began, done.stderr) == ("began", "") and alone == shared


@pytest.mark.long
def test_a_file_travels_to_dask_workers_and_its_failure_comes_back():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = {"workers": None, "scheduler": cluster.scheduler_address}
        Path("r.py").write_text(RULE.format(0.5))
        local = run({"mix.delays": "r.py:f"})
        # Gone before any run is handed out.
        gone = "import pathlib\npathlib.Path('r.py').unlink(missing_ok=True)\n"
        Path("r.py").write_text(gone + RULE.format(0.5))
        np.testing.assert_equal(run({"mix.delays": "r.py:f"}, **options), local)
        Path("r.py").write_text(RULE.format("oops"))
        with pytest.raises(lab.InputError, match=r"r\.py:f failed at line 2 of r\.py: NameError"):
            run({"mix.delays": "r.py:f"}, **options)
