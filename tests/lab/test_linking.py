"""The lab's use of the daemons' schedule, and the attacks on whole conversations."""

import csv
import re
from random import Random

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from orbitmix.delivery import Destination, Strict
from orbitmix.lab._command import lab
from orbitmix.lab.experiments import Verdict, best_observer
from orbitmix.lab.experiments._linking import _judge_colluders
from orbitmix.lab.experiments._roc import areas, auc, logistic_regression
from orbitmix.lab.model import Fate, Kind, converse, guess_makers, load_sky
from orbitmix.lab.model._slots import draw_slots
from tests.lab.scenes import outcome, scenario

STRICT = "traffic.strict=true", "lab.seconds=10"


def test_a_strict_run_is_the_same_on_every_link_whatever_is_sent():
    idle, busy = (
        outcome(*STRICT, "links.loss=0.02", f"lab.message_rate={rate}").trace for rate in (0, 2)
    )
    assert np.count_nonzero(busy.traffic.kind == Kind.CHUNK) > 100
    for ours, theirs in zip(idle[1:], busy[1:], strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_strict_run_follows_the_daemons_schedule_wherever_that_goes(monkeypatch):
    monkeypatch.setattr(Strict, "gap_s", lambda self: 0.25)
    monkeypatch.setattr(Strict, "destination", lambda self: Destination(70, self.is_round_trip()))
    monkeypatch.setattr(Strict, "answer_delay_s", lambda self: 1.5)
    traffic = outcome(*STRICT).trace.traffic
    slots = traffic.select(np.flatnonzero(traffic.kind <= Kind.DROP))
    assert set(slots.destination) == {70} and not (slots.sent_s % 0.25).any()
    assert set(slots.answer_delay_s[slots.round_trips]) == {1.5}


@pytest.mark.parametrize("mixing", ["mix.min_buffer=1", "mix.min_buffer=2"])
def test_a_round_trip_is_answered_after_its_delay_unless_it_was_lost(mixing):
    trace = outcome(*STRICT, mixing, "links.loss=0.03").trace
    traffic, asked = trace.traffic, trace.traffic.round_trips
    arrived, answers = asked[trace.fate[asked] == Fate.ARRIVED], traffic.kind == Kind.ANSWER
    assert 100 < len(arrived) < len(asked)
    due_s = trace.in_s[arrived, -1] + traffic.answer_delay_s[arrived]
    np.testing.assert_array_equal(trace.out_s[answers, 0], due_s)
    np.testing.assert_array_equal(traffic.destination[answers], traffic.source[arrived])


@pytest.mark.parametrize("strict", [False, True])
def test_cover_comes_at_the_full_rate_and_has_round_trips_only_when_strict(strict):
    settings = scenario(f"traffic.strict={strict}").settings
    slots = draw_slots(settings, range(8), 100, np.random.default_rng(0))
    answers = np.isfinite(slots.answer_delay_s).sum()
    assert (answers > 0) == strict
    assert (len(slots.sent_s) + answers) / 800 == pytest.approx(settings.traffic.rate, rel=0.05)


def test_the_area_is_scikit_learns_over_pairs_from_different_runs():
    scores, talking = np.random.default_rng(0).integers(9, size=(2, 30)), np.arange(30) < 10
    crossed = [np.where(talking, one, other) for one, other in (scores, scores[::-1])]
    expected = np.mean([roc_auc_score(talking, each) for each in crossed])
    assert auc(scores, talking).mean == pytest.approx(expected)


@pytest.mark.parametrize("apart", [0, 0.5, 50])
def test_the_classifier_gives_scikit_learn_s_scores(apart):
    rng, talking = np.random.default_rng(0), np.arange(90) < 30
    known, unknown = (rng.normal(size=(2, 90, 6)) + apart * talking[:, None]) * 10.0 ** np.arange(6)
    known[:, 0], known[:, 1] = 7, known[:, 2]  # One feature says nothing, and one nothing new.
    scaled = StandardScaler().fit(known).transform
    theirs = LogisticRegression(tol=1e-10).fit(scaled(known), talking)
    ours = logistic_regression(known, talking, unknown)
    np.testing.assert_allclose(ours, theirs.decision_function(scaled(unknown)), atol=1e-3)


def test_the_interval_holds_chance_nineteen_times_in_twenty():
    rng, talking = np.random.default_rng(0), np.arange(45) < 15
    found = [auc(rng.normal(size=(5, 45)), talking) for _ in range(400)]
    assert 0.92 < np.mean([abs(each.mean - 0.5) < each.half_width for each in found]) < 0.98


def test_the_best_observer_is_chosen_on_other_runs_than_those_that_score_it():
    rng, talking = np.random.default_rng(0), np.arange(30) < 10

    def run(counted, disclosed):
        counts = rng.normal(size=(1, 30, 4)) + counted * talking[:, None]
        return {"talking": talking, "counts": counts, "disclosure": [disclosed * talking]}

    training, held_out = [run(0, 1) for _ in range(3)], [run(9, 0) for _ in range(3)]
    assert best_observer(training, held_out, 1).mean == 0.5
    with pytest.raises(ValueError, match="too short"):
        best_observer(training, held_out, 1000)


@pytest.mark.parametrize("strict", [False, True])
def test_links_give_conversations_away_only_when_strict_is_off(strict):
    changes = "lab.providers=10", "traffic.rate=20", "lab.seconds=62", "mix.share=1"
    chosen = scenario(*changes, f"traffic.strict={str(strict).lower()}", "routing.epoch_s=90")
    runs = [converse(load_sky(chosen.settings), chosen, number) for number in range(4)]
    found = {each.attack: each.auc for each in areas(runs[:2], runs[2:]) if each.messages == 50}
    for attack in "counting", "disclosure", "classifier":
        assert (found[attack].mean - found[attack].half_width > 0.5) != strict, attack
    if strict:  # Providers see more than links show.
        assert found["recipient"].mean > 0.9 and found["parking"].mean > 0.75


def test_ordinary_paths_would_name_a_reply_blocks_maker():
    chosen = scenario("lab.providers=12", "mix.share=0.3")
    named = guess_makers(load_sky(chosen.settings), chosen, 0)
    assert named["back_10"] == pytest.approx(named["chance"], abs=0.04)
    assert named["back_200"] < 0.3 < 0.6 < named["ordinary_200"]


def test_the_experiment_gives_verdicts_and_a_figure_even_with_little_to_go_on(tmp_path):
    places = "sites.places=A:0,0;B:40,60;C:-30,150;D:20,-90;E:-20,-50"
    options = ["--runs", "1", "--workers", "1", "--set", "lab.seconds=3", "--set", places]
    result = CliRunner().invoke(lab, ["linking", "iridium", "--out", str(tmp_path), *options])
    assert result.exit_code == 0, result.output
    assert result.stdout.count("linking: ") == 5 and not re.search(r"\bnan\b", result.stdout)
    rows = list(csv.DictReader((tmp_path / "linking.csv").read_text().splitlines()))
    assert {row["lab.providers"] for row in rows} == {"5"}
    assert (tmp_path / "linking.png").read_bytes().startswith(b"\x89PNG")


def test_a_verdict_allows_for_luck_and_not_for_a_leak():
    luck, row = Random(0), {"attack": "parking", "lab.providers": 9, "length": 1, "chance": 0.5}
    rows = [row | {"success": luck.gauss(0.5, 0.01), "success_ci95": 0.02} for _ in range(60)]
    assert _judge_colluders(rows).verdict == Verdict.REPRODUCED
    vague = row | {"success": 0.82, "success_ci95": 0.3}
    assert _judge_colluders([*rows, vague]).verdict == Verdict.TOO_CLOSE
    leaking = _judge_colluders([*rows, vague, rows[0] | {"success": 0.55}])
    assert leaking.verdict == Verdict.NOT_REPRODUCED
    highest, deciding = leaking.lines()
    assert "(the highest of 62): 0.82" in highest and re.search(r": 0\.55 .*fails", deciding)
    assert _judge_colluders([]).verdict == Verdict.NO_DATA
