"""How fast the links and the route table change."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from orbitmix.orbits import Snapshot, Topology
from orbitmix.routes import build_trees, lasting, link_keys

from ..model import along_routes, load_sky
from ..sweeps import Row, Runner, select
from ._curves import log_axis, panels
from ._experiment import Claim, Experiment, Findings, Verdict
from ._links import BOTH_LINK_MODELS, LINK_MODELS, PAPER_MODEL

_MINUTES = (0.25, 0.5, 1, 2, 5, 10, 20, 35, 55, 80, 120, 160, 200)
_STARTS_PER_RUN, _MOST_STARTS = 3, 300
_SAMPLED_ROOTS = 32
_LABELS = {
    "link_count_change": "Change in the number of links",
    "links_replaced": "Links that are gone",
    "table_size_change": "Change in the route table's size",
    "routes_broken": "Routes that use a link that is gone",
}


class _Moment(NamedTuple):
    snapshot: Snapshot
    trees: NDArray[np.uint16]
    table_size: float
    """The links of all the routes, added up."""

    @staticmethod
    def of(snapshot: Snapshot, roots: list[int]) -> "_Moment":
        trees = build_trees(snapshot.satellites, snapshot.pairs, snapshot.delay_s, roots)
        return _Moment(snapshot, trees, float(np.nansum(along_routes(trees, np.ones(1)))))


def _changes(then: _Moment, now: _Moment) -> list[float]:
    """In the order of `_LABELS`."""
    before, after = then.snapshot.pairs, now.snapshot.pairs
    if not len(before) or not then.table_size:
        return [np.nan] * len(_LABELS)
    child = np.broadcast_to(np.arange(then.snapshot.satellites), then.trees.shape)
    used = np.sort(np.column_stack([child.ravel(), then.trees.ravel()]), axis=1)
    gone = ~np.isin(link_keys(used), link_keys(after)).reshape(child.shape)
    broken = along_routes(then.trees, gone.astype(float))[then.trees != child]
    return [
        abs(len(after) / len(before) - 1),
        1 - lasting(before, [after]).mean(),
        abs(now.table_size / then.table_size - 1),
        np.mean(broken[~np.isnan(broken)] > 0),
    ]


def _conduct(runner: Runner) -> Findings:
    scenario = runner.request.scenario({}, {})
    constellation = load_sky(scenario.settings).constellation
    starts = min(_STARTS_PER_RUN * runner.request.runs, _MOST_STARTS)
    rows: list[Row] = []
    for done, model in enumerate(LINK_MODELS):
        topology, rng = (
            Topology(constellation, links=model),
            np.random.default_rng(scenario.lab.seed),
        )
        samples = []
        for start in range(starts):
            start_s = constellation.start_s + rng.random() * scenario.lab.spread_s
            roots = rng.permutation(len(constellation))[:_SAMPLED_ROOTS].tolist()
            then, *later = (
                _Moment.of(topology.at(start_s + 60 * m), roots) for m in (0, *_MINUTES)
            )
            samples.append([_changes(then, now) for now in later])
            runner.progress(done * starts + start + 1, len(LINK_MODELS) * starts)
        bands = np.percentile(samples, [50, 10, 90], axis=0)
        for place, minutes in enumerate(_MINUTES):
            rows.append(row := {"links.model": model, "minutes": minutes, "starts": starts})
            for name, band in zip(_LABELS, bands[:, place].T.tolist(), strict=True):
                row |= zip((f"{name}_median", f"{name}_p10", f"{name}_p90"), band, strict=True)
    return Findings(rows, lambda figure: _draw(figure, rows), _judge(rows))


def _draw(figure: Figure, rows: list[Row]) -> None:
    for axes, (name, label) in zip(panels(figure, len(_LABELS)), _LABELS.items(), strict=True):
        for model in LINK_MODELS:
            own = select(rows, {"links.model": model})
            median, *band = ([row[f"{name}_{p}"] for row in own] for p in ("median", "p10", "p90"))
            axes.plot(_MINUTES, median, marker="o", label=f"{model}: median, and 10–90%")
            axes.fill_between(_MINUTES, band[0], band[1], alpha=0.2)
        log_axis(axes)
        axes.set(xlabel="Minutes later", ylabel=label, ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend()


def _judge(rows: list[Row]) -> list[Claim]:
    def most(name: str, minutes: float, model: str = PAPER_MODEL) -> str:
        own = select(rows, {"links.model": model})
        share = max(row[f"{name}_median"] for row in own if row["minutes"] <= minutes)
        return "no figure" if np.isnan(share) else f"{share:.1%}"

    return [
        Claim(
            "The median change in links is up to 3% in 200 minutes.",
            f"With {PAPER_MODEL} links their number moves by up to "
            f"{most('link_count_change', 200)}, "
            f"but {most('links_replaced', 1)} are replaced within a minute and up to "
            f"{most('links_replaced', 200)} later. On a grid, {most('links_replaced', 1, 'grid')} "
            "are replaced within a minute.",
            Verdict.IMPRECISE,
            "The paper gives neither its link rule nor what counts as a change.",
        ),
        Claim(
            "The median change in the route table is up to 8% in 120 minutes.",
            f"With {PAPER_MODEL} links its size moves by up to {most('table_size_change', 120)}, "
            f"but {most('routes_broken', 1)} of routes break within a minute. On a grid, "
            f"{most('routes_broken', 1, 'grid')} do.",
            Verdict.IMPRECISE,
            "The paper gives neither its link rule nor what counts as a change.",
        ),
    ]


CHURN = Experiment(
    "churn",
    "Change in links and routes over time",
    "Each moment is compared with a random start. Routes are those from every satellite to "
    f"{_SAMPLED_ROOTS} others, drawn at random. A ranged rule brings the same links "
    "back every half orbit.",
    BOTH_LINK_MODELS,
    _conduct,
)
