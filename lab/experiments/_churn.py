"""How fast the links and the route table change."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray
from scipy.special import bdtr

from orbitmix.orbits import Snapshot, Topology
from orbitmix.routes import build_trees, lasting, link_keys

from ..model import along_routes, load_sky
from ..sweeps import Row, Runner, select
from ._curves import Drawing, log_axis
from ._experiment import Claim, Experiment, Findings
from ._set_ups import BOTH_LINK_MODELS, LINK_MODELS, SetUp
from ._verdicts import PERCENT, Estimate, Reading, near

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
    changes = {}
    for done, (set_up, model) in enumerate(LINK_MODELS.items()):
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
        changes[set_up] = np.array(samples)
        bands = np.percentile(samples, [50, 10, 90], axis=0)
        for place, minutes in enumerate(_MINUTES):
            rows.append(row := {"links.model": model, "minutes": minutes, "starts": starts})
            for name, band in zip(_LABELS, bands[:, place].T.tolist(), strict=True):
                row |= zip((f"{name}_median", f"{name}_p10", f"{name}_p90"), band, strict=True)
    drawings: list[Drawing] = [partial(_draw, name, rows) for name in _LABELS]
    return Findings(rows, drawings, judge_churn(changes), f"{starts} random starts")


def _draw(name: str, rows: list[Row], axes: Axes) -> None:
    for set_up, model in LINK_MODELS.items():
        own = select(rows, {"links.model": model})
        median, *band = ([row[f"{name}_{p}"] for row in own] for p in ("median", "p10", "p90"))
        axes.plot(_MINUTES, median, marker="o", label=f"{set_up.title}: {model} links")
        axes.fill_between(_MINUTES, band[0], band[1], alpha=0.2)
    log_axis(axes)
    axes.set(xlabel="Minutes later", ylabel="Median, in a band from 10% to 90%", ylim=(0, None))
    axes.set_title(_LABELS[name])
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _peak_median(changes: NDArray[np.float64], name: str, minutes: float) -> Estimate:
    """The highest median up to `minutes`. Its interval is from order statistics."""
    ranked = np.sort(changes[:, np.array(_MINUTES) <= minutes, list(_LABELS).index(name)], axis=0)
    peak, starts = float(np.median(ranked, axis=0).max()), len(ranked)
    outside = int(np.sum(bdtr(np.arange(starts), starts, 0.5) <= 0.025))
    if not outside:
        return Estimate(peak, np.nan)
    return Estimate(peak, max(peak - ranked[outside - 1].max(), ranked[-outside].max() - peak))


def judge_churn(changes: dict[SetUp, NDArray[np.float64]]) -> list[Claim]:
    """`changes` are by start, then as in `_MINUTES`, then as in `_LABELS`."""

    def claim(set_up: SetUp, what: str, share: float, minutes: int, size: str, gone: str) -> Claim:
        def reading(name: str) -> Reading:
            peak = _peak_median(changes[set_up], name, minutes)
            return Reading([near(share, share / 3, "Highest median", peak, PERCENT)], _LABELS[name])

        return Claim(
            f"The median change in {what} is up to {share:.0%} in {minutes} minutes.",
            f"the highest median in that time must be within a third of {share:.0%}. The paper "
            "does not say what counts as a change, so there are two readings.",
            [reading(size), reading(gone)],
            f"{_LABELS[gone]} within a minute: {_peak_median(changes[set_up], gone, 1):.1%}.",
            set_up.title,
        )

    stated = (
        ("links", 0.03, 200, "link_count_change", "links_replaced"),
        ("routes", 0.08, 120, "table_size_change", "routes_broken"),
    )
    return [claim(set_up, *each) for each in stated for set_up in changes]


CHURN = Experiment(
    "churn",
    "Change in links and routes over time",
    "Each moment is compared with a random start. Routes are those from every satellite to "
    f"{_SAMPLED_ROOTS} others, drawn at random. Where satellites link to all in range, the same "
    "links come back every half orbit.",
    BOTH_LINK_MODELS,
    _conduct,
)
