"""Sweeps through the command: files, resuming, workers, Dask, and hostile text."""

import csv
import html
import math
import re
import socket
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from orbitmix.errors import InputError, OrbitmixError
from orbitmix.lab._command import lab
from orbitmix.lab.sweeps import Tally, _runner

SWEEP = """
constellation.source = "iridium"
lab = { providers = 5, seconds = 10 }

[vary]
mix.delay_s = [0.1, 0.3]
fec = [{ n = 1, k = 1 }, { n = 3, k = 2 }]

[figure]
y = "delay_s"
"""


@pytest.fixture
def sweep(tmp_path):
    (path := tmp_path / "mine.toml").write_text(SWEEP)
    return path


def invoke(*arguments):
    return CliRunner().invoke(lab, list(map(str, arguments)), catch_exceptions=False)


def table(sweep, folder, *options):
    out = sweep.parent / folder
    result = invoke(sweep, "--out", out, "--runs", 3, *(options or ["--workers", 1]))
    assert result.exit_code == 0
    return (out / f"{sweep.stem}.csv").read_text()


def test_a_tally_gives_student_s_interval():
    values, tally = np.random.default_rng(0).normal(5, 2, 7), Tally()
    for value in [*values, math.nan]:
        tally.add(value)
    interval = (tally.mean - tally.half_width, tally.mean + tally.half_width)
    assert interval == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))


def test_an_interrupted_sweep_resumes_and_changed_settings_start_afresh(sweep, monkeypatch):
    whole = table(sweep, "whole")
    rows = list(csv.DictReader(whole.splitlines()))
    assert [(row["mix.delay_s"], row["fec.n"]) for row in rows] == [
        (delay_s, n) for delay_s in ("0.1", "0.3") for n in "13"
    ]
    for row in rows:
        assert 0 < float(row["delay_s"]) - 3 * float(row["mix.delay_s"]) < 0.3
        assert 0 < float(row["delay_s_ci95"]) < 0.3
    done, real_run = [], _runner.run

    def run_until_interrupted(*arguments):
        done.append(arguments)
        if len(done) == 6:
            raise KeyboardInterrupt
        return real_run(*arguments)

    monkeypatch.setattr(_runner, "run", run_until_interrupted)
    assert invoke(sweep, "--out", sweep.parent / "cut", "--runs", 3, "--workers", 1).exit_code == 1
    assert table(sweep, "cut") == whole
    assert len(done) == 12 + 1
    assert table(sweep, "cut", "--workers", 1, "--set", "lab.seed=1") != whole


def test_two_local_workers_give_the_same_csv_as_one(sweep):
    assert table(sweep, "two", "--workers", 2) == table(sweep, "one")


@pytest.mark.long
def test_a_dask_scheduler_with_two_worker_processes_gives_the_same_csv(sweep):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = table(sweep, "dask", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 12
    assert remote == table(sweep, "local")


def test_without_dask_the_error_says_how_to_get_it(sweep, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=re.escape("orbitmix[dask]")):
        table(sweep, "out", "--scheduler", "unused://")


def test_a_user_s_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hostile = "<img src=x onerror=alert(1)> $\\nosuch{$ [bold \x1b[2J"
    for name in ("=cmd.csv", "$x^$.csv"):
        (tmp_path / name).write_text("name,lat,lon\na,10,10\nb,-20,100\n")
    title = hostile.replace("\\", "\\\\").replace("\x1b", "\\u001b")
    (tmp_path / "<b>[red].toml").write_text(
        f'vary.sites.file = ["=cmd.csv", "$x^$.csv"]\nfigure.title = "{title}"\nlab.seconds = 5'
    )
    result = invoke("<b>[red].toml", "iridium", "--runs", 1, "--workers", 1)
    assert "<b>[red]: 2 of 2" in result.stderr
    assert (tmp_path / "results/<b>[red].csv").read_text().splitlines()[1].startswith("'=cmd.csv,")
    page = (tmp_path / "results/report.html").read_text()
    assert html.escape("<img src=x") in page
    assert not re.search("<img src=x|<b>|\x1b", page)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "varies nothing"),
        ("vary.fec = [{}]", "varies nothing"),
        ("vary.mix.share = 0.5", "vary.mix.share must be a list"),
        ("vary.mix.shares = [0.5]", "did you mean mix.share"),
        ("vary.mix.share = [0.5, 2]", "mix.share must be a number <= 1"),
        ("vary.lab.provider = [5]", "did you mean lab.providers"),
        ("vary.share = [0.5]", "unknown setting share"),
        ("vary.links.model = ['grid', 'mesh']", "link model 'mesh'"),
        ("vary.mix.share = [1]\nlab = 3", "lab must be a section"),
        ("vary.mix.share = [1]\nfigure.y = 'entropy'", "try pool_entropy_bits"),
        ("vary.mix.share = [1]\nfigure.x = 'fec.n'", "figure.x must be"),
        ("vary.mix.share = [1]\nsites.places = ['1,2']", "two sites or more"),
        ("vary.mix.share = [1]\nformat = 2", "format 2"),
        (f"vary.lab.seed = {[*range(101)]}\nvary.sites.seed = {[*range(101)]}", "10,201 points"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(sweep, text, problem):
    sweep.write_text(text)
    with pytest.raises(InputError, match=re.escape(problem)):
        invoke(sweep, "iridium", "--out", sweep.parent / "out", "--workers", 1)
    assert not (sweep.parent / "out").exists()


def test_an_unknown_experiment_lists_the_known_ones():
    with pytest.raises(InputError, match="try all, churn"):
        invoke("chrun")


def test_a_journal_that_is_not_ours_is_left_alone(sweep):
    journal = sweep.parent / "runs.sqlite"
    with closing(sqlite3.connect(journal)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer orbitmix"):
        table(sweep, ".")
    journal.write_text("my notes " * 100)
    with pytest.raises(InputError, match="not a database"):
        table(sweep, ".")
    assert journal.read_text() == "my notes " * 100


@pytest.mark.long
def test_a_scheduler_that_is_not_there_is_one_line(sweep):
    pytest.importorskip("distributed")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(OrbitmixError, match="no Dask scheduler answers"):
            table(sweep, "out", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    with pytest.raises(InputError, match="takes tcp://HOST:PORT"):
        table(sweep, "out", "--scheduler", "unknown://")
