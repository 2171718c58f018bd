"""Which satellites lie on the most shortest routes, and on the most random paths."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from orbitmix.cli.worldmap import draw_satellites
from orbitmix.orbits import Snapshot, Topology
from orbitmix.routes import betweenness

from ..model import POLAR_DEG, load_sky
from ..sweeps import INTERVAL, Row, Runner, Sweep, Tally
from ._curves import Drawing, column
from ._experiment import Claim, Experiment, Findings, Results
from ._set_ups import BOTH_LINK_MODELS, LINK_MODELS, OURS, PAPER, SetUp
from ._verdicts import NUMBER, Estimate, Reading, above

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
    drawings: list[Drawing] = []
    polar = {}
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
        title, own = f"{set_up.title.capitalize()}: {model} links", rows[-len(bands) :]
        drawings += [
            partial(_draw_map, title, snapshot, central),
            partial(_draw_profile, title, snapshot, central, own),
        ]
    method = f"{runner.request.runs:,} for the paths, and {moments} moments for the rest"
    return Findings(rows, drawings, judge_centrality(polar), method)


def _path_visits(runner: Runner, set_up: SetUp) -> Estimate:
    point = {"links.model": LINK_MODELS[set_up], "paths.strategy": _RANDOM_PATHS[set_up]}
    results = Results.of(runner, set_up.applied_to(Sweep([point], (), {"lab.seconds": 20})))
    if results.unconnected:
        return Estimate(np.nan, np.nan)
    return results.estimate("polar_visit_ratio", {})


def judge_centrality(polar: dict[SetUp, PolarBias]) -> list[Claim]:
    def higher(what: str, ratio: Estimate, name: str = "") -> Reading:
        what = f"A satellite's {what} beyond {POLAR_DEG}°, as a multiple of that elsewhere"
        return Reading([above(1, what, ratio, NUMBER)], name)

    visited = [
        Claim(
            "Satellites near the poles are significantly more often on a random path.",
            "they must be visited more often than the rest. Each kind of random path is a reading.",
            [
                higher("use", bias.free_walk, "By an endless random walk"),
                higher("use", bias.paths, f"By {_RANDOM_PATHS[set_up]} paths between providers"),
            ],
            set_up=set_up.title,
        )
        for set_up, bias in polar.items()
    ]
    central = [
        Claim(
            "Satellites near the poles have the highest betweenness.",
            "theirs must be higher than that of the rest, on average.",
            [higher("betweenness", bias.betweenness)],
            set_up=set_up.title,
        )
        for set_up, bias in polar.items()
    ]
    return visited + central


def _mean(values: Any) -> float:
    return float(values.mean()) if values.size else np.nan


def _draw_map(title: str, snapshot: Snapshot, central: Any, axes: Axes) -> None:
    dots = draw_satellites(axes, snapshot, central)
    dots.set_sizes(dots.get_sizes() / 2)  # The map is small.
    axes.figure.colorbar(dots, label="Betweenness", location="bottom", aspect=40)
    axes.set_title(f"{title}, at one moment")
    axes.grid(False)


def _draw_profile(
    title: str, snapshot: Snapshot, central: Any, rows: list[Row], axes: Axes
) -> None:
    axes.scatter(snapshot.lat_deg, central, s=4, color="0.7", label="Satellites on the map")
    axes.errorbar(
        column(rows, "lat_deg"),
        column(rows, "betweenness"),
        column(rows, "betweenness" + INTERVAL),
        marker="o",
        label="Mean over all moments",
    )
    axes.set(title=title, xlabel="Latitude (°)", ylabel="Betweenness", xticks=range(-90, 91, 30))


CENTRALITY = Experiment(
    "centrality",
    "Betweenness on the globe and by latitude",
    "A satellite's betweenness is its share of the shortest routes between other satellites.",
    BOTH_LINK_MODELS,
    _conduct,
)
