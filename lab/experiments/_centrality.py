"""Which satellites lie on the most shortest routes, and on the most random paths."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from orbitmix.cli.worldmap import draw_satellites
from orbitmix.orbits import Snapshot, Topology
from orbitmix.routes import betweenness

from ..model import POLAR_DEG, load_sky
from ..sweeps import INTERVAL, Row, Runner, Sweep, Tally, select
from ._experiment import Claim, Experiment, Findings, Results
from ._set_ups import BOTH_LINK_MODELS, LINK_MODELS, OURS, PAPER, SetUp
from ._verdicts import Estimate, above, on_any_reading

_BAND_DEG = 10
_MOMENTS_PER_RUN, _MOST_MOMENTS = 2, 200
_RANDOM_PATHS = {PAPER: "walk", OURS: "random"}


class PolarBias(NamedTuple):
    """Each is the mean for a polar satellite over that for another."""

    betweenness: Estimate
    free_walk: Estimate
    """Visits by an endless random walk, which in the long run go by a satellite's links."""
    paths: Estimate
    """Visits by random paths between providers."""


def _conduct(runner: Runner) -> Findings:
    scenario = runner.request.scenario({}, {})
    constellation = load_sky(scenario.settings).constellation
    moments = min(_MOMENTS_PER_RUN * runner.request.runs, _MOST_MOMENTS)
    rows: list[Row] = []
    shown, polar = {}, {}
    for set_up, model in LINK_MODELS.items():
        topology = Topology(constellation, links=model)
        rng = np.random.default_rng(scenario.lab.seed)
        bands = {low: Tally() for low in range(-90, 90, _BAND_DEG)}
        ratios = Tally(), Tally()
        for moment in range(moments):
            snapshot = topology.at(constellation.start_s + rng.random() * scenario.lab.spread_s)
            central = betweenness(snapshot.satellites, snapshot.pairs)
            links = np.bincount(snapshot.pairs.ravel(), minlength=snapshot.satellites)
            for low, tally in bands.items():
                tally.add(_mean(central[snapshot.lat_deg // _BAND_DEG * _BAND_DEG == low]))
            high = abs(snapshot.lat_deg) >= POLAR_DEG
            for tally, values in zip(ratios, (central, links), strict=True):
                tally.add(_mean(values[high]) / (_mean(values[~high]) or np.nan))
            shown[model] = snapshot, central
            runner.progress(moment + 1, moments)
        central_ratio, walk_ratio = (Estimate(each.mean, each.half_width) for each in ratios)
        polar[set_up] = PolarBias(central_ratio, walk_ratio, _path_visits(runner, set_up))
        rows += [
            {
                "links.model": model,
                "lat_deg": low + _BAND_DEG / 2,
                "moments": moments,
                "betweenness": tally.mean,
                "betweenness" + INTERVAL: tally.half_width,
            }
            | {
                f"polar_{name}_ratio{suffix}": value
                for name, ratio in polar[set_up]._asdict().items()
                for suffix, value in zip(("", INTERVAL), ratio, strict=True)
            }
            for low, tally in bands.items()
        ]
    return Findings(rows, lambda figure: _draw(figure, rows, shown), judge_centrality(polar))


def _path_visits(runner: Runner, set_up: SetUp) -> Estimate:
    point = {"links.model": LINK_MODELS[set_up], "paths.strategy": _RANDOM_PATHS[set_up]}
    results = Results.of(runner, set_up.applied_to(Sweep([point], (), {"lab.seconds": 20})))
    if results.unconnected:
        return Estimate(np.nan, np.nan)
    return results.estimate("polar_visit_ratio", {})


def judge_centrality(polar: dict[SetUp, PolarBias]) -> list[Claim]:
    visited = [
        Claim(
            "Satellites near the poles are significantly more often on a random path.",
            f"One beyond {POLAR_DEG}° is visited {bias.free_walk:.2f} times as often as another by "
            f"an endless random walk, and {bias.paths:.2f} times as often by "
            f"{_RANDOM_PATHS[set_up]} paths between providers.",
            on_any_reading(above(bias.free_walk, 1), above(bias.paths, 1)),
            "More often than the rest. Each kind of random path is a reading.",
            set_up.title,
        )
        for set_up, bias in polar.items()
    ]
    central = [
        Claim(
            "Satellites near the poles have the highest betweenness.",
            f"With {LINK_MODELS[set_up]} links, one beyond {POLAR_DEG}° has "
            f"{bias.betweenness:.2f} times the betweenness of another.",
            above(bias.betweenness, 1),
            "Higher than the rest, on average.",
            set_up.title,
        )
        for set_up, bias in polar.items()
    ]
    return visited + central


def _mean(values: Any) -> float:
    return float(values.mean()) if values.size else np.nan


def _draw(figure: Figure, rows: list[Row], shown: dict[str, tuple[Snapshot, Any]]) -> None:
    figure.set_size_inches(12, 8)
    lines = figure.subplots(len(shown), 2, width_ratios=(2, 1), squeeze=False)
    for (globe, profile), (model, (snapshot, central)) in zip(lines, shown.items(), strict=True):
        figure.colorbar(draw_satellites(globe, snapshot, central), label="Betweenness", shrink=0.8)
        globe.set_title(f"{model} links, at one moment")
        globe.grid(False)
        own = select(rows, {"links.model": model})
        profile.scatter(snapshot.lat_deg, central, s=4, color="0.7", label="Satellites on the map")
        profile.errorbar(
            *([row[key] for row in own] for key in ("lat_deg", "betweenness", "betweenness_ci95")),
            marker="o",
            label="Mean over all moments",
        )
        profile.set(xlabel="Latitude (°)", ylabel="Betweenness", xticks=range(-90, 91, 30))
        profile.legend(loc="upper center")


CENTRALITY = Experiment(
    "centrality",
    "Betweenness on the globe and by latitude",
    "A satellite's betweenness is its share of the shortest routes between other satellites.",
    BOTH_LINK_MODELS,
    _conduct,
)
