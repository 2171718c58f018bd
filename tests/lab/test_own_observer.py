"""A user's observer, whose scores become measures."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest

from orbitmix import lab
from orbitmix.lab.model import make_scenario
from tests.lab.test_library import EXAMPLES, SMALL, run, sweep
from tests.lab.test_sweeps import invoke


def test_the_example_follows_more_packets_through_emptier_pools_and_all_through_corrupt_ones():
    vary = {"lab.corrupt": [0, 1], "mix.delay_s": [0.002, 0.5]}
    observer = {"lab.observer": f"{EXAMPLES}/observer.py:first_in_first_out", "mix.share": 0.1}
    table = sweep(vary, observer)
    empty, full, *corrupt = (row["followed_to_the_end"] for row in table)
    assert empty > 0.9 and full < 0.2 and corrupt == [1, 1]
    assert list(table[0])[-2:] == ["followed_to_the_end", "followed_to_the_end_ci95"]
    assert "linked_by_timing" not in table[0]


def test_an_observer_sees_the_run_and_cannot_spoil_it_for_the_next():
    def observer(run):
        packets, visits = run.packets, run.visits
        drop = packets["kind"] == "drop"
        scores = {
            "took_s": np.nanmean((packets["arrived_s"] - packets["sent_s"])[drop]),
            "held_s": np.mean(visits["out_s"] - visits["in_s"]),
            "mixes_each": np.bincount(visits["packet"], minlength=len(drop))[drop].max(),
            "grounded": packets["source"][drop].min() == run.satellites,
            "unscored": math.nan,
        }
        for column in *packets.values(), *visits.values(), run.corrupt:
            column[:] = 1
        return scores

    (first,), (second,) = (run({"lab.observer": observer}) for _ in range(2))
    np.testing.assert_equal(first, second)
    assert first["took_s"] == pytest.approx(first["delay_s"], rel=0.15)
    assert first["held_s"] == pytest.approx(0.2, rel=0.15)
    assert (first["mixes_each"], first["grounded"]) == (3, 1)


@pytest.mark.parametrize(
    ("result", "problem"),
    [
        (0.5, "returned 0.5, but must return a dict"),
        ({}, "returned {}"),
        ({"hits": "many"}, "returned 'many', but must return a finite number for hits"),
        ({"hits": [1, 2]}, "returned [1, 2]"),
        ({"hits": math.inf}, "returned inf"),
        *(
            ({name: 1}, f"named a score {name!r}")
            for name in ("delay_s", "runs", "a_ci95", "=A", 3)
        ),
    ],
)
def test_nonsense_is_refused(result, problem):
    with pytest.raises(lab.InputError, match=re.escape(f"the observer lambda {problem}")):
        run({"lab.observer": lambda run: result})


def test_a_sweep_file_plots_a_score_and_refuses_one_that_there_is_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("o.py").write_text("f = lambda run: {'debt': -run.providers}")
    text = "lab.observer = 'o.py:f'\nvary.lab.providers = [3, 4]\nfigure.y = '{}'"
    options = "--runs", 1, "--workers", 1, *(f"--set={k}={v}" for k, v in SMALL.items())
    Path("s.toml").write_text(text.format("debt"))
    invoke("s.toml", *options)
    rows = csv.DictReader(Path("results/s.csv").read_text().splitlines())
    assert [row["debt"] for row in rows] == ["-3", "-4"]
    Path("s.toml").write_text(text.format("dept"))
    with pytest.raises(lab.InputError, match="cannot show 'dept'; try debt"):
        invoke("s.toml", *options)


def test_the_setting_still_takes_what_it_did():
    for given, meant in ("True", True), ("false", False), ("0", False), (1, True), (True, True):
        assert make_scenario({"lab": {"observer": given}}).lab.observer is meant
    with pytest.raises(lab.InputError, match="must be one of true, false, or a function"):
        make_scenario({"lab": {"observer": "ture"}})
