"""Draws a sweep's rows as curves with their 95% intervals."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from orbitmix.cli.terminal import printable
from orbitmix.words import counted

from ..model import MEASURES
from ..sweeps import INTERVAL, Panel, Row, Sweep, select

Drawing = Callable[[Axes], None]
"""Draws one panel. What it labels goes into a legend below the axes."""

_SETTINGS = {
    "links.loss": "Loss on each link",
    "links.outage_share": "Share of the time that each link is out",
    "lab.corrupt": "Corrupt satellites",
    "lab.providers": "Providers",
    "lab.public_rate": "Public packets a second at each provider",
    "mix.share": "Share of satellites that mix",
    "mix.delay_s": "Mean delay at a mix (s)",
    "paths.strategy": "Kind of path",
    "routing.epoch_s": "Time between plans of routes (s)",
}
_IN_LEGEND: dict[str, Callable[[Any], str]] = {
    "fec.n": lambda n: counted(n, "chunk"),
    "fec.k": "{} needed".format,
    "lab.attack": "{} attack".format,
    "links.retries": lambda tries: counted(tries, "resend") if tries else "no resends",
    "mix.delays": "{} delays".format,
    "mix.min_buffer": "buffer of {}".format,
    "mix.share": lambda share: f"{100 * share:g}% of satellites mix",
    "mix.strategy": "{} mixing".format,
    "paths.strategy": "{} paths".format,
    "routing.mode": "{} routing".format,
}
_LABELS = MEASURES | _SETTINGS
_SHARE_WORDS = ("loss", "lost", "linked", "corrupt", "share", "no_path", "path_anonymity")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":", "-.")
_LOG_BEYOND_RATIO, _DECADES_BEYOND_RATIO = 8, 500
_BARS_WIDTH = 0.8
_TICK_LETTERS = 20


def drawings_of(sweep: Sweep, rows: list[Row]) -> list[Drawing]:
    return [partial(_draw, each, select(rows, each.where), sweep.varied) for each in sweep.panels]


def _draw(panel: Panel, rows: list[Row], varied: list[str], axes: Axes) -> None:
    along = panel.along or panel.x
    apart = [key for key in varied if key != along and len({row[key] for row in rows}) > 1]
    curves = defaultdict(list)
    for row in rows:
        curves[_curve_name(row, apart)].append(row)
    if all(type(row[panel.x]) in (int, float) for row in rows):
        _draw_curves(axes, panel, curves)
        _scale_x(axes, panel.x, np.array([row[panel.x] for row in rows], float))
        if not any(row.get(y, 0) < 0 for row in rows for y in panel.y):  # As a user's score may be.
            top = 1.03 * axes.get_ylim()[1]
            axes.set_ylim(-0.03 * top, top)  # A curve at zero must not hide behind the axis.
    else:
        _draw_bars(axes, panel, curves)
    axes.set(xlabel=_label(panel.x), ylabel=_shared_label(panel.y), title=panel.title)
    if _is_share(panel.y[0]):
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_curves(axes: Axes, panel: Panel, curves: dict[str, list[Row]]) -> None:
    for number, (name, rows) in enumerate(curves.items()):
        rows.sort(key=lambda row: row[panel.x])
        for order, y in enumerate(panel.y):
            axes.errorbar(
                column(rows, panel.x),
                column(rows, y),
                yerr=column(rows, y + INTERVAL),
                xerr=column(rows, panel.x + INTERVAL),
                color=f"C{number}",
                marker="" if order else _MARKERS[number % len(_MARKERS)],
                markerfacecolor="none",  # Points that coincide show through each other.
                linestyle=_DASHES[order],
                label=None if order else name,
                elinewidth=0 if order else 1,
            )
    for order, y in enumerate(panel.y if len(panel.y) > 1 else ()):
        axes.errorbar([], [], color="0.3", linestyle=_DASHES[order], label=_label(y))


def _draw_bars(axes: Axes, panel: Panel, curves: dict[str, list[Row]]) -> None:
    kinds = list(dict.fromkeys(row[panel.x] for rows in curves.values() for row in rows))
    series = [(name, rows, y) for name, rows in curves.items() for y in panel.y]
    width = _BARS_WIDTH / len(series)
    for number, (name, rows, y) in enumerate(series):
        shift = (number + 0.5) * width - _BARS_WIDTH / 2
        axes.bar(
            [kinds.index(row[panel.x]) + shift for row in rows],
            column(rows, y),
            width,
            yerr=column(rows, y + INTERVAL),
            label=", ".join(filter(None, (name, _label(y) if len(panel.y) > 1 else ""))),
        )
    names = [textwrap.fill(_spelled(kind), _TICK_LETTERS) for kind in kinds]
    crowded = len(kinds) * min(max(map(len, names)), _TICK_LETTERS) > 2 * _TICK_LETTERS
    axes.set_xticks(range(len(kinds)), names, rotation=90 if crowded else 0)
    axes.grid(False, axis="x")


def column(rows: list[Row], name: str) -> list[float]:
    return [row.get(name, math.nan) for row in rows]


def _label(name: str) -> str:
    return _LABELS.get(name, name)


def _shared_label(measures: tuple[str, ...]) -> str:
    """The words with which all their labels begin."""
    words = zip(*(_label(name).replace(",", " ,").split() for name in measures), strict=False)
    shared = takewhile(lambda each: len(set(each)) == 1, words)
    return " ".join(each[0] for each in shared).replace(" ,", ",")


def _curve_name(row: Row, keys: list[str]) -> str:
    """Each value with what it is a value of."""
    return ", ".join(
        _IN_LEGEND[key](row[key])
        if key in _IN_LEGEND and row[key] is not None
        else f"{key} = {_spelled(row[key])}"
        for key in keys
    )


def _scale_x(axes: Axes, name: str, values: Any) -> None:
    values = values[~np.isnan(values)]
    if len(values) and values.max() > _LOG_BEYOND_RATIO * values.min() > 0:
        log_axis(axes)
    if _is_share(name):
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def log_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = (1,) if high > _DECADES_BEYOND_RATIO * low else (1, 2, 5)
    axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _is_share(name: str) -> bool:
    return any(word in name for word in _SHARE_WORDS)


def _spelled(value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, tuple):
        return "; ".join(map(_spelled, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else printable(str(value))
