"""Which satellites lie on the most shortest routes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitmix.cli.worldmap import draw_satellites
from orbitmix.orbits import Snapshot, Topology
from orbitmix.routes import betweenness

from ..model import load_sky
from ..sweeps import INTERVAL, Row, Runner, Tally, select
from ._experiment import Claim, Estimate, Experiment, Findings, Verdict
from ._links import BOTH_LINK_MODELS, LINK_MODELS, PAPER_MODEL

_BAND_DEG = 10
_POLAR_DEG = 70
_MOMENTS_PER_RUN, _MOST_MOMENTS = 2, 200


def _conduct(runner: Runner) -> Findings:
    scenario = runner.request.scenario({}, {})
    constellation = load_sky(scenario.settings).constellation
    moments = min(_MOMENTS_PER_RUN * runner.request.runs, _MOST_MOMENTS)
    rows: list[Row] = []
    shown, polar = {}, {}
    for done, model in enumerate(LINK_MODELS):
        topology, rng = (
            Topology(constellation, links=model),
            np.random.default_rng(scenario.lab.seed),
        )
        bands, ratio = {low: Tally() for low in range(-90, 90, _BAND_DEG)}, Tally()
        for moment in range(moments):
            snapshot = topology.at(constellation.start_s + rng.random() * scenario.lab.spread_s)
            central = betweenness(snapshot.satellites, snapshot.pairs)
            for low, tally in bands.items():
                tally.add(_mean(central[snapshot.lat_deg // _BAND_DEG * _BAND_DEG == low]))
            high = abs(snapshot.lat_deg) >= _POLAR_DEG
            ratio.add(_mean(central[high]) / (_mean(central[~high]) or np.nan))
            shown[model] = snapshot, central
            runner.progress(done * moments + moment + 1, len(LINK_MODELS) * moments)
        polar[model] = Estimate(ratio.mean, ratio.half_width)
        rows += [
            {
                "links.model": model,
                "lat_deg": low + _BAND_DEG / 2,
                "moments": moments,
                "betweenness": tally.mean,
                "betweenness" + INTERVAL: tally.half_width,
            }
            for low, tally in bands.items()
        ]
    claim = Claim(
        "Satellites near the poles are significantly more central.",
        f"Beyond {_POLAR_DEG}°, mean betweenness over that of the rest is {polar[PAPER_MODEL]:.2f} "
        f"with {PAPER_MODEL} links, and {polar['grid']:.2f} on a grid.",
        Verdict.of(
            polar[PAPER_MODEL].mean - polar[PAPER_MODEL].half_width > 1, *polar[PAPER_MODEL]
        ),
        f"Above 1 by more than the 95% interval, with {PAPER_MODEL} links.",
    )
    return Findings(rows, lambda figure: _draw(figure, rows, shown), [claim])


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
