"""The built-in experiments, and how their verdicts are reached."""

import csv
import math
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from orbitmix.lab._command import lab
from orbitmix.lab._parts import Part
from orbitmix.lab._report import report_html
from orbitmix.lab.experiments import EXPERIMENTS, SET_UPS, Verdict
from orbitmix.lab.experiments._centrality import PolarBias, judge_centrality
from orbitmix.lab.experiments._churn import judge_churn
from orbitmix.lab.experiments._experiment import Results
from orbitmix.lab.experiments._gain import Gain, gain
from orbitmix.lab.experiments._linking import _judge_colluders, _judge_links, _judge_makers
from orbitmix.lab.experiments._verdicts import (
    NUMBER,
    Estimate,
    Outcome,
    Reading,
    above,
    near,
    verdict_on,
)
from orbitmix.lab.model import MEASURES, along_routes, load_sky, run
from orbitmix.lab.sweeps import INTERVAL, Journal, Request, Runner, Sweep, open_workers, select
from tests.lab.printed import recomputed
from tests.lab.scenes import scenario

PAPER, OURS = SET_UPS
YES, NO, CLOSE = Verdict.REPRODUCED, Verdict.NOT_REPRODUCED, Verdict.TOO_CLOSE


def curves(better, worse, delays=(1, 2, 4, 8)):
    """Three runs of two curves, each run with luck that both share."""

    def each_run(where):
        curve, scale = where["curve"]
        for luck in (0, 5, -3):
            yield [
                {"delay_s": scale * x, "pool_entropy_bits": curve(scale * x) + luck} for x in delays
            ]

    return gain(Results([], each_run), {"curve": better}, {"curve": worse})


def at_any_delay(gained):
    return verdict_on([Reading(gained.at_every_delay())])


def test_curves_are_compared_at_equal_delay_and_run_by_run():
    higher = curves((lambda x: math.log2(x) + 0.1, 1), (math.log2, 3))
    assert higher.average == pytest.approx((0.1, 0), abs=1e-9)
    assert at_any_delay(higher) == YES
    assert at_any_delay(curves((math.log2, 3), (lambda x: math.log2(x) + 0.1, 1))) == NO


def test_a_curve_that_dips_below_the_other_beats_it_only_on_average():
    crossing = curves((lambda x: 2 * math.log2(x) - 1, 1), (math.log2, 1))
    assert (crossing.on_average().outcome, at_any_delay(crossing)) == (Outcome.PASSES, NO)


def test_interpolation_alone_decides_nothing():
    same = curves((math.log1p, 1), (math.log1p, 1.7), delays=(0.1, 0.5, 2, 10))
    assert min(bits.mean for _, bits in same.at_delays) < -0.002
    assert at_any_delay(same) == CLOSE


def test_curves_with_no_delay_in_common_get_no_verdict():
    assert at_any_delay(curves((math.log2, 1), (math.log2, 100))) == Verdict.NO_DATA


def test_the_lowest_gain_is_the_lowest_and_a_sure_loss_on_average_decides():
    rng = np.random.default_rng(0)
    for _ in range(50):
        points = [(s, Estimate(rng.normal(0.2, 0.2), rng.uniform(0, 0.4))) for s in range(8)]
        _, lowest, *_ = Gain(Estimate(0.2, 0.01), points).at_every_delay()
        delay_s, bits = min(points, key=lambda point: point[1].mean)
        assert f"at {delay_s:.2f} s (the lowest of 8)" in lowest.what and lowest.figure == bits
    assert at_any_delay(Gain(Estimate(-0.471, 0.238), [(1, Estimate(-0.5, 0.9))])) == NO


def test_a_figure_gets_the_digits_that_it_needs_to_show_its_outcome():
    assert above(1, "", Estimate(1.1, 0.02), NUMBER).printed[0] == "1.10 ± 0.02"
    assert above(1, "", Estimate(1.0204, 0.0201), NUMBER).printed[0] == "1.0204 ± 0.0201"


def test_one_run_decides_nothing():
    assert above(0, "", Estimate(100, math.nan), NUMBER).outcome == Outcome.UNDECIDED


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [
        ((9.5, 10.5), YES),
        ((10, 20), Verdict.ON_SOME_READINGS),
        ((5, 20), Verdict.IMPRECISE),
        ((15, 20), NO),
        ((11, 20), CLOSE),
        ((math.nan, math.nan), Verdict.NO_DATA),
    ],
)
def test_a_claim_fails_only_if_every_reading_does(readings, verdict):
    checks = [near(10, 1, "", Estimate(each, 0.1), NUMBER) for each in readings]
    assert verdict_on([Reading([check]) for check in checks]) == verdict


def made_up(name, figure, doubt=0.0, **fixed):
    """The experiment's claims, had every measure at each point been `figure(point)` ± `doubt`."""

    def measures(point, luck=0.0):
        delay_s = {"delay_s": point.get("mix.delay_s", 1), "no_path": 0, "linked_by_chance": 0.02}
        return dict.fromkeys(MEASURES, figure(point) + luck) | delay_s | fixed

    def rows(sweep):
        intervals = {measure + INTERVAL: doubt for measure in MEASURES}
        blank = dict.fromkeys(["mix.share", "lab.public_rate", *sweep.varied])
        blank |= {"runs": 2, "run_s": 1}
        return [blank | point | intervals | measures(point) for point in sweep.points]

    def each_run(sweep, where):
        rng = np.random.default_rng(list(repr(where).encode()))
        for _ in range(2):
            luck = doubt * rng.normal()
            yield [measures(point, luck) for point in select(sweep.points, where)]

    unread = scenario()
    request = SimpleNamespace(scenarios=lambda sweep: [unread] * len(sweep.points))
    runner = SimpleNamespace(rows=rows, each_run=each_run, request=request)
    return EXPERIMENTS[name].conduct(runner).claims


def cover(point):
    return 5 * point["traffic.cover"] + point.get("lab.public_rate", 0)


# For each experiment: figures that bear out all its claims, and figures that bear out none.
FOR_AND_AGAINST = {
    "fec-loss": (lambda p: 0.38 if p["fec.n"] == 1 else 0.005, lambda p: 0.3),
    "fec-entropy": (lambda p: p["fec.n"], lambda p: -p["fec.n"]),
    "delays": (lambda p: p["mix.delays"] != "uniform", lambda p: p["mix.delays"] == "uniform"),
    "paths": (
        lambda p: p["paths.strategy"] != "shortest",
        lambda p: p["paths.strategy"] == "shortest",
    ),
    "buffer": (lambda p: -1 / p["mix.min_buffer"], lambda p: -p["mix.min_buffer"]),
    "mixing": (
        lambda p: p["mix.strategy"] == "exponential",
        lambda p: p["mix.strategy"] != "exponential",
    ),
    "compromise": (
        lambda p: p["lab.corrupt"] * (1.5 if p["lab.attack"] == "targeted" else 1),
        lambda p: 2 * p["lab.corrupt"],
    ),
    "load": (cover, lambda p: cover(p) + p["traffic.cover"]),
    "adversary": (lambda p: 0.03, lambda p: 0.05),
    "prediction": (
        lambda p: 0.5 if p["routing.mode"] == "snapshot" else 0.2,
        lambda p: 0.5 if p["routing.mode"] == "snapshot" else 0.3,
    ),
    "repair": (lambda p: 0.1 / p["fec.n"], lambda p: 0.01 / p["fec.n"]),
}


def churn_claims(links, routes, doubt):
    changes = np.array([links, links, routes, routes]) + doubt * np.linspace(-1, 1, 9)[:, None]
    return judge_churn(dict.fromkeys(SET_UPS, np.repeat(changes[:, None], 13, axis=1)))


def centrality_claims(ratio, doubt):
    return judge_centrality(dict.fromkeys(SET_UPS, PolarBias(*[Estimate(ratio, doubt)] * 3)))


def linking_claims(success, doubt):
    row = {"lab.providers": 10, "length": 5, "success": success, "success_ci95": doubt}
    rows = [
        row | {"attack": attack, "traffic.strict": strict, "chance": 0.5}
        for attack in ("counting", "recipient", "maker_back")
        for strict in (False, True)
    ]
    links = [_judge_links(rows, strict=strict) for strict in (False, True)]
    return [*links, _judge_colluders(rows), _judge_makers(rows)]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_verdict_can_come_out_either_way_or_too_close(name):
    if name == "churn":
        cases = [churn_claims(*each) for each in ((0.03, 0.08, 0), (0.2, 0.2, 0), (0.03, 0.08, 1))]
    elif name == "centrality":
        cases = [centrality_claims(*each) for each in ((1.5, 0.1), (0.5, 0.1), (1.5, 0.6))]
    elif name == "linking":
        cases = [linking_claims(*each) for each in ((0.5, 0.02), (0.7, 0.02), (0.7, 0.3))]
    else:
        holds, fails = FOR_AND_AGAINST[name]
        cases = [made_up(name, holds), made_up(name, fails), made_up(name, holds, doubt=100)]
    assert [{claim.verdict for claim in claims} for claims in cases] == [{YES}, {NO}, {CLOSE}]


def claims_by_luck(name, rng):
    """Figures on both sides of the experiment's lines, with intervals of all sizes."""
    doubt = math.nan if rng.random() < 0.1 else 10 ** rng.uniform(-4, -0.5)
    if name == "churn":
        return churn_claims(*rng.uniform(0, 0.12, 2), doubt)
    if name == "centrality":
        return centrality_claims(rng.normal(1, 0.02), doubt)
    if name == "linking":
        return linking_claims(rng.normal(0.5, 0.02), doubt)
    figure, noise = rng.choice(FOR_AND_AGAINST[name]), 10 ** rng.uniform(-3, 0)
    return made_up(name, lambda point: figure(point) + noise * rng.normal(), doubt)


def test_every_verdict_follows_from_the_figures_that_the_report_prints():
    rng, found = np.random.default_rng(0), set()
    for name in EXPERIMENTS:
        claims = [claim for _ in range(4) for claim in claims_by_luck(name, rng)]
        apart = [claim._replace(paper=str(number)) for number, claim in enumerate(claims)]
        words = {"name": name, "title": "", "about": "", "csv": ""}
        part = Part(**words, method={}, quick=False, claims=apart, panels=[])
        verdicts = recomputed(report_html([part], [name], []))
        assert verdicts == [claim.verdict for claim in claims]
        found.update(verdicts)
    assert found == set(Verdict)


def test_each_set_up_is_judged_on_its_own_runs_and_the_paper_s_comes_first():
    def figure(point):
        return (point["mix.strategy"] == "exponential") == (point.get("paths.mixes") == "all")

    found = [(claim.set_up, claim.verdict) for claim in made_up("mixing", figure)]
    assert found == [(PAPER.title, YES), (OURS.title, NO)]


@pytest.mark.parametrize("lack", [{"stale_loss": 0}, {"no_path": 1}])
def test_prediction_has_nothing_to_measure_without_routes_that_fail(lack):
    claims = made_up("prediction", lambda point: 1.0, **lack)
    assert {claim.verdict for claim in claims} == {Verdict.NO_DATA}


def test_sums_along_routes():
    trees = np.array([[0, 0, 1, 2, 5], [1, 1, 1, 4, 4]])
    sums = along_routes(trees, np.array([1.0, 10, 100, 1000, 7]))
    np.testing.assert_array_equal(sums, [[0, 10, 110, 1110, np.nan], [1, 0, 100, 1000, 0]])


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if name != "linking"])
def test_each_experiment_reaches_its_verdicts_even_where_the_paper_s_links_do_not(name, tmp_path):
    settings = {"constellation": {"source": "iridium"}, "lab": {"providers": 4, "spread_s": 0}}
    with open_workers(1, None) as workers:
        runner = Runner(Request(settings, 1, 2.0), workers, Journal(tmp_path / "runs"))
        findings = EXPERIMENTS[name].conduct(runner)
    assert len({tuple(row) for row in findings.rows}) == 1
    assert findings.claims
    # Iridium's satellites are too far apart for `range:1450`, so the paper's set-up lacks data.
    for claim in findings.claims if name not in ("churn", "centrality", "prediction") else ():
        assert (claim.verdict == Verdict.NO_DATA) == (claim.set_up == PAPER.title)
    lines = [line for claim in findings.claims for line in claim.lines()]
    assert not re.search(r"\bnan\b", " ".join(lines), re.IGNORECASE)


def test_in_the_paper_s_set_up_every_satellite_of_a_walk_mixes_and_no_route_goes_stale():
    [point] = (sweep := PAPER.applied_to(Sweep([{}], ()))).points
    mine = {"lab": {"providers": 4, "seconds": 20}, "paths": {"length": 30, "mixes": 3}}
    chosen = Request(mine, 1).scenario(sweep.base, point)
    found = run(load_sky(chosen.settings), chosen, 0)
    assert (found["mixes"], found["links"], found["packet_loss"]) == (30, 31, 0)


def test_the_report_stands_alone_and_gives_each_claim_a_verdict(tmp_path):
    options = ["--quick", "--workers", "1", "--set", "lab.seconds=5", "--set", "lab.providers=5"]
    options += ["--set", "paths.mixes=2"]
    result = CliRunner().invoke(lab, ["mixing", "iridium", "--out", str(tmp_path), *options])
    assert result.exit_code == 0
    page = (tmp_path / "report.html").read_text()
    # Runs this short cannot tell the two apart, and the verdict must say so.
    assert recomputed(page) == [Verdict.NO_DATA, CLOSE]
    assert re.findall("mixing: (.*?): ", result.stdout) == [Verdict.NO_DATA, CLOSE]
    for check in re.findall("<li>(.*?)</li>", page):
        assert re.sub("<.*?>", "", check) in result.stdout
    for words in "Reliable and Private Anonymous Routing", "--quick", "Sender entropy", *Verdict:
        assert words in page
    assert "partial" not in page and "<td></td>" not in page
    assert all(
        link.startswith("data:") or f'id="{link[1:]}"' in page
        for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    assert (tmp_path / "mixing.png").read_bytes().startswith(b"\x89PNG")
    rows = csv.DictReader((tmp_path / "mixing.csv").read_text().splitlines())
    found = [(row["set_up"], row["links.model"], row["paths.mixes"]) for row in rows]
    assert found == [("paper", "range:1450", "all")] * 10 + [("ours", "grid", "2")] * 10


@pytest.mark.long
@pytest.mark.parametrize("source", ["oneweb", "oneweb-631.tle"])
def test_all_quick(source, tmp_path, request):
    if source.endswith(".tle"):
        source = request.getfixturevalue("real_data") / source
    command = [sys.executable, "-m", "orbitmix", "lab", "all", source, "--quick", "--out", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    verdicts = recomputed((tmp_path / "report.html").read_text())
    assert verdicts == re.findall(r"^[a-z-]+: (.*?): ", result.stdout, re.MULTILINE)
    assert Verdict.NO_DATA not in verdicts
    for name in EXPERIMENTS:
        assert (tmp_path / f"{name}.csv").stat().st_size
        assert (tmp_path / f"{name}.png").stat().st_size
