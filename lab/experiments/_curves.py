"""Draws a sweep's rows as curves with their 95% intervals."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from orbitmix.cli.terminal import printable

from ..model import MEASURES
from ..sweeps import INTERVAL, Panel, Row, Sweep, select

_SETTINGS = {
    "links.loss": "Loss on each link",
    "links.outage_share": "Share of the time that each link is out",
    "lab.corrupt": "Corrupt satellites",
    "lab.providers": "Providers",
    "lab.public_rate": "Public packets a second at each provider",
    "mix.share": "Share of satellites that mix",
    "mix.delay_s": "Mean delay at a mix (s)",
    "routing.epoch_s": "Epoch (s)",
}
_LABELS = MEASURES | _SETTINGS
_SHARE_WORDS = ("loss", "lost", "linked", "corrupt", "share", "no_path", "path_anonymity")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":", "-.")
_LOG_BEYOND_RATIO = 8
_MOST_IN_LEGEND = 16


def panels(figure: Figure, count: int) -> list[Axes]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    lines = math.ceil(count / columns)
    figure.set_size_inches(max(5.2 * columns, 7), 3.9 * lines + 0.4)
    return [figure.add_subplot(lines, columns, place + 1) for place in range(count)]


def draw_sweep(figure: Figure, sweep: Sweep, rows: list[Row]) -> None:
    for axes, panel in zip(panels(figure, len(sweep.panels)), sweep.panels, strict=True):
        _draw_panel(axes, panel, select(rows, panel.where), sweep.varied)


def _draw_panel(axes: Axes, panel: Panel, rows: list[Row], varied: list[str]) -> None:
    along = panel.along or panel.x
    apart = [key for key in varied if key != along and len({row[key] for row in rows}) > 1]
    curves = defaultdict(list)
    for row in rows:
        curves[printable(", ".join(_spelled(row[key]) for key in apart))].append(row)
    numeric = all(type(row[panel.x]) in (int, float) for row in rows)
    for number, (label, points) in enumerate(curves.items()):
        if numeric:
            points.sort(key=lambda row: row[panel.x])
        for order, y in enumerate(panel.y):
            axes.errorbar(
                [row[panel.x] if numeric else printable(_spelled(row[panel.x])) for row in points],
                [row.get(y, math.nan) for row in points],
                yerr=[row.get(y + INTERVAL, math.nan) for row in points],
                xerr=None if panel.x in varied else [row[panel.x + INTERVAL] for row in points],
                color=f"C{number}",
                marker="" if order else _MARKERS[number % len(_MARKERS)],
                linestyle=_DASHES[order] if numeric else "",
                label=None if order else label,
                elinewidth=0 if order else 1,
            )
    for order, y in enumerate(panel.y[1:], 1):
        axes.plot([], [], color="0.3", linestyle=_DASHES[order], label=_LABELS.get(y, y))
    xlabel, ylabel = (_LABELS.get(name, name) for name in (panel.x, panel.y[0]))
    axes.set(xlabel=xlabel, ylabel=ylabel, title=panel.title)
    if not any(row.get(y, 0) < 0 for row in rows for y in panel.y):  # As a user's score may be.
        axes.set_ylim(bottom=0)
    if _is_share(panel.y[0]):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if numeric:
        _scale_x(axes, panel.x, np.array([row[panel.x] for row in rows], float))
    if (apart or len(panel.y) > 1) and len(curves) <= _MOST_IN_LEGEND:
        axes.legend(title=", ".join(apart), alignment="left", framealpha=0.6)


def _scale_x(axes: Axes, name: str, values: Any) -> None:
    values = values[~np.isnan(values)]
    if len(values) and values.max() > _LOG_BEYOND_RATIO * values.min() > 0:
        log_axis(axes)
    if _is_share(name):
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def log_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _is_share(name: str) -> bool:
    return any(word in name for word in _SHARE_WORDS)


def _spelled(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
