"""The results as a table, a CSV file and plots."""

import csv
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.table import Column, Table

from ._measure import BY_COLUMN, PAPER_UNBATCHED_HOPS, UNBATCHED, Plan, Result
from ._routes import HOPS, ROUTES
from ._scenarios import SCENARIOS
from ._schemes import DOWNLOAD, SCHEMES

# The paper's totals on two cores of an EPYC 7702P.
_PAPER_TOTAL_MS = {"1 extrapolated": 110_852, "2a": 6099, "2b": 3227, "3": 2168}
_MEGA = 1e6


def label(result: Result) -> str:
    if result.extrapolated:
        return f"{result.scheme} extrapolated"
    return "4" if result.scheme == BY_COLUMN and result.lookups > 1 else result.scheme


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def table(results: Sequence[Result], plan: Plan) -> Table:
    """The paper's table of times, for each scheme's largest size on the most cores."""
    headers = ["m", "build\nms", "reply\nms", "decrypt\nms", "total\nms", "paper\nms"]
    headers += ["up\nKB", "down\nKB", "memory\nMB"]
    shown = Table(
        Column("scenario", no_wrap=True),
        *(Column(header, justify="right", no_wrap=True) for header in headers),
        box=box.SIMPLE_HEAD,
        padding=0,
        show_edge=False,
        caption=_caption(results, plan),
        caption_justify="left",
    )
    for result in results:
        largest = (result.routes, result.cores) == (
            plan.sizes_of(result.scheme)[-1],
            plan.cores[-1],
        )
        if largest or result.extrapolated:
            cost, paper_ms = result.cost, _PAPER_TOTAL_MS.get(label(result))
            shown.add_row(
                label(result),
                str(result.lookups),
                *map(_figure, (cost.build_ms, cost.reply_ms, cost.decrypt_ms, cost.total_ms)),
                _figure(paper_ms) if paper_ms else "",
                *(f"{size / 1000:,.0f}" for size in (cost.query_bytes, cost.reply_bytes)),
                _figure(result.memory_bytes / _MEGA),
            )
    return shown


def _caption(results: Sequence[Result], plan: Plan) -> str:
    extrapolated = "".join(
        f"The extrapolated row is not measured: it scales scenario 1 to the {result.routes:,} "
        f"routes of up to {PAPER_UNBATCHED_HOPS} hops, which the paper timed. "
        for result in results
        if result.extrapolated
    )
    return (
        f"{plan.sizes[-1]:,} routes ({plan.unbatched_sizes[-1]:,} in scenario 1), m fetched at "
        f"once. Cores: {plan.cores[-1]}. {extrapolated}The paper's totals are on 2 cores, for "
        f"{ROUTES:,} routes of {HOPS} ids."
    )


def write_csv(results: Sequence[Result], path: Path) -> None:
    rows = [
        {
            "scenario": label(result),
            "routes": result.routes,
            "cores": result.cores,
            "lookups": result.lookups,
            **{name: round(value, 3) for name, value in result.cost._asdict().items()},
            "total_ms": round(result.cost.total_ms, 3),
            "memory_bytes": result.memory_bytes,
            "extrapolated": str(result.extrapolated).lower(),
        }
        for result in results
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_plots(results: Sequence[Result], plan: Plan, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullLocator

    def base(result: Result) -> dict[str, int]:
        return {"routes": plan.sizes_of(result.scheme)[-1], "cores": plan.cores[-1], "lookups": 1}

    def series(scheme: str, varied: str) -> list[tuple[int, float]]:
        return sorted(
            (getattr(result, varied), result.cost.total_ms)
            for result in results
            if result.scheme == scheme
            and not result.extrapolated
            and all(getattr(result, f) == value for f, value in base(result).items() if f != varied)
        )

    panels = {
        "routes": ("routes in the table", []),
        "cores": ("cores", plan.cores),
        "lookups": ("routes fetched at once (m)", [1, *plan.lookups]),
    }
    # A download costs bytes, which these plots do not show, and next to no time.
    schemes = [scheme for scheme in SCHEMES if scheme != DOWNLOAD]
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (varied, (title, ticks)) in zip(all_axes, panels.items(), strict=True):
        for index, scheme in enumerate(schemes):
            points = series(scheme, varied)
            if varied != "lookups" or len(points) > 1:
                name = _legend(scheme, plan)
                axes.loglog(*zip(*points, strict=True), "o-", color=f"C{index}", label=name)
        if ticks:
            axes.set_xticks(ticks, map(str, ticks))
            axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel(title)
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel("build, reply and decrypt (ms)")
    handles = all_axes[0].get_lines()
    figure.legend(handles=handles, loc="outside upper center", ncols=len(schemes), frameon=False)
    figure.savefig(path, dpi=130)


def _legend(scheme: str, plan: Plan) -> str:
    if scheme == UNBATCHED:
        return f"scenario 1 (up to {plan.unbatched_sizes[-1]:,} routes)"
    if scheme == BY_COLUMN:
        return "scenarios 3 and 4"
    return f"scenario {scheme}" if scheme in SCENARIOS else scheme
