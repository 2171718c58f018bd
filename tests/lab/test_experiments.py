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
from orbitmix.lab.experiments import EXPERIMENTS, Verdict
from orbitmix.lab.experiments._experiment import Results
from orbitmix.lab.experiments._gain import gain
from orbitmix.lab.model import MEASURES, along_routes
from orbitmix.lab.sweeps import INTERVAL, Journal, Request, Runner, open_workers


def curves(better, worse, delays=(1, 2, 4, 8)):
    """Three runs of two curves, each run with luck that both share."""

    def each_run(where):
        curve, scale = where["curve"]
        for luck in (0, 5, -3):
            yield [
                {"delay_s": scale * x, "pool_entropy_bits": curve(scale * x) + luck} for x in delays
            ]

    return gain(Results([], each_run), {"curve": better}, {"curve": worse})


def test_curves_are_compared_at_equal_delay_and_run_by_run():
    higher = curves((lambda x: math.log2(x) + 0.1, 1), (math.log2, 3))
    assert higher.average == pytest.approx((0.1, 0), abs=1e-9)
    assert higher.verdict == Verdict.REPRODUCED
    assert (
        curves((math.log2, 3), (lambda x: math.log2(x) + 0.1, 1)).verdict == Verdict.NOT_REPRODUCED
    )


def test_a_curve_that_dips_below_the_other_does_not_beat_it():
    crossing = curves((lambda x: 2 * math.log2(x) - 1, 1), (math.log2, 1))
    assert crossing.average.mean > 0 > crossing.least
    assert crossing.verdict == Verdict.NOT_REPRODUCED


def test_curves_with_no_delay_in_common_get_no_verdict():
    assert curves((math.log2, 1), (math.log2, 100)).verdict == Verdict.NO_DATA


@pytest.mark.parametrize(
    ("name", "key", "better"),
    [("mixing", "mix.strategy", "exponential"), ("paths", "paths.strategy", "random")],
)
@pytest.mark.parametrize(
    ("bits", "verdict"), [(0.5, Verdict.REPRODUCED), (-0.5, Verdict.NOT_REPRODUCED)]
)
def test_a_verdict_follows_the_figures(name, key, better, bits, verdict):
    def each_run(sweep, where):
        gained = bits * (where[key] == better)
        entropies = ("pool_entropy_bits", "sender_entropy_bits")
        yield [{"delay_s": x} | dict.fromkeys(entropies, x + gained) for x in (1, 2, 4)]

    runner = SimpleNamespace(rows=lambda sweep: [], each_run=each_run)
    [claim] = EXPERIMENTS[name].conduct(runner).claims
    assert claim.verdict == verdict
    assert claim.ours.startswith(f"Pool entropy: {bits:+.2f} bits on average")


@pytest.mark.parametrize(
    ("name", "figure", "holds"),
    [
        ("fec-loss", lambda point: 0.38 if point["fec.n"] == 1 else 0.005, [True, True]),
        ("fec-loss", lambda point: 0.38 if point["fec.n"] == 1 else 0.02, [True, False]),
        ("fec-loss", lambda point: 0.3 if point["fec.n"] == 1 else 0.0, [False, True]),
        (
            "repair",
            lambda point: 0.1 * point["links.outage_s"] / point["fec.n"],
            [False, False, True],
        ),
        ("compromise", lambda point: point["lab.corrupt"], [True, False]),
        ("compromise", lambda point: 1.5 * point["lab.corrupt"], [False, True]),
        ("prediction", lambda point: 0.5 if point["routing.mode"] == "snapshot" else 0.2, [True]),
        ("prediction", lambda point: 0.5 if point["routing.mode"] == "snapshot" else 0.3, [False]),
    ],
)
def test_a_verdict_follows_its_threshold(name, figure, holds):
    def rows(sweep):
        intervals = {measure + INTERVAL: 0.0 for measure in MEASURES}
        return [each | intervals | dict.fromkeys(MEASURES, figure(each)) for each in sweep.points]

    claims = EXPERIMENTS[name].conduct(SimpleNamespace(rows=rows, each_run=lambda: None)).claims
    assert [claim.verdict == Verdict.REPRODUCED for claim in claims] == holds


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
    # Iridium's satellites are too far apart for `range:1450`, so claims that rest on it lack data.
    lacking = {claim.verdict == Verdict.NO_DATA for claim in findings.claims}
    assert lacking == {name in ("centrality", "delays", "compromise")}
    assert not any(re.search(r"\bnan\b", claim.ours) for claim in findings.claims)


def test_the_report_stands_alone_and_gives_each_claim_a_verdict(tmp_path):
    options = ["--quick", "--workers", "1", "--set", "lab.seconds=5", "--set", "lab.providers=5"]
    result = CliRunner().invoke(lab, ["mixing", "iridium", "--out", str(tmp_path), *options])
    assert result.exit_code == 0
    page = (tmp_path / "report.html").read_text()
    claim = r"exponential mixing gives[^<]*</td><td>([^<]*)</td><td><b[^>]*>([^<]*)</b>"
    [(ours, verdict)] = re.findall(claim, page)
    assert f"mixing: {verdict}: " in result.stdout and ours in result.stdout
    assert f"<p>1 {verdict}." in page
    # Runs this short cannot tell the two apart, and the verdict must say so.
    mean, half_width = map(float, re.match(r"Pool entropy: (\S+) ± (\S+) bits", ours).groups())
    assert abs(mean) < half_width and verdict == Verdict.NOT_REPRODUCED
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:", "#part"}
    assert (tmp_path / "mixing.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(csv.DictReader((tmp_path / "mixing.csv").read_text().splitlines()))) == 10


@pytest.mark.long
@pytest.mark.parametrize("source", ["oneweb", "oneweb-631.tle"])
def test_all_quick(source, tmp_path, request):
    if source.endswith(".tle"):
        source = request.getfixturevalue("real_data") / source
    command = [sys.executable, "-m", "orbitmix", "lab", "all", source, "--quick", "--out", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert Verdict.NO_DATA not in result.stdout
    for name in EXPERIMENTS:
        assert (tmp_path / f"{name}.csv").stat().st_size
        assert (tmp_path / f"{name}.png").stat().st_size
