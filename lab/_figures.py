"""Turns drawings into pictures: one of each panel, for a narrow page to stack, and one of all."""

import io
import textwrap
import warnings
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from numpy.typing import NDArray

from orbitmix.cli.terminal import printable

from .experiments import Drawing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_STYLE: Any = {
    "text.parse_math": False,  # A user's dollar signs stay dollar signs.
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "0.9",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "lines.markersize": 5,
}
_WIDTH_IN, _HEIGHT_IN, _DPI = 4.4, 3.3, 125  # Text is then still legible on a phone.
_LINE_LETTERS = 48
_MOST_IN_LEGEND = 24
_WHITE = 255

Pixels = NDArray[np.uint8]


class Picture(NamedTuple):
    png: bytes
    about: str
    """For a reader who cannot see it."""


def pictures(title: str, drawings: list[Drawing]) -> tuple[bytes, list[Picture]]:
    """A PNG of all the panels under `title`, and each panel alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = [panel(drawing) for drawing in drawings]
        panels = [_pixels(figure) for figure in figures]
        columns = min(len(panels), 2 if len(panels) in (4, 8) else 3)
        rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
        heading = _heading(title, columns)
    whole = np.vstack([heading, *(_side_by_side(row, heading.shape[1]) for row in rows)])
    alone = zip(map(_png, panels), map(_about, figures), strict=True)
    return _png(whole), [Picture(*each) for each in alone]


def panel(drawing: Drawing) -> Figure:
    figure = Figure((_WIDTH_IN, _HEIGHT_IN), _DPI, layout="constrained")
    FigureCanvasAgg(figure)
    drawing(axes := figure.add_subplot())
    title = axes.get_title()
    lines = title.split(": ", 1) if len(title) > _LINE_LETTERS else [title]
    axes.set_title(":\n".join(map(_wrapped, lines)))
    axes.set_ylabel(_wrapped(axes.get_ylabel(), _HEIGHT_IN / _WIDTH_IN))
    if np.isfinite(axes.dataLim.intervaly).all():
        _add_legend(figure, axes)
    else:
        axes.set(xticks=[], yticks=[])
        axes.minorticks_off()
        axes.text(0.5, 0.5, "Nothing to measure", ha="center", transform=axes.transAxes)
    return figure


def _add_legend(figure: Figure, axes: Axes) -> None:
    """Below the axes, where it hides no point, in as many columns as fit."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    title = None
    if len(labels) > _MOST_IN_LEGEND:
        title = f"The first {_MOST_IN_LEGEND} of {len(labels):,}; the CSV has them all"
    handles, labels = handles[:_MOST_IN_LEGEND], labels[:_MOST_IN_LEGEND]
    layouts = [(2 if len(labels) == 4 else 3, 1.0), (2, 1.0), (1, 1.0), (1, 0.5)]
    for columns, widths in layouts:
        texts = [_wrapped(label, widths) for label in labels]
        legend = figure.legend(
            handles, texts, loc="outside lower center", ncols=columns, title=title
        )
        if (box := legend.get_window_extent()).width < 0.97 * figure.bbox.width or widths < 1:
            break
        legend.remove()
    figure.set_figheight(_HEIGHT_IN + box.height / _DPI)


def _wrapped(text: str, widths: float = 1) -> str:
    return textwrap.fill(printable(text), int(widths * _LINE_LETTERS))


def _heading(title: str, columns: int) -> Pixels:
    title = _wrapped(title, columns)
    figure = Figure((columns * _WIDTH_IN, 0.2 * title.count("\n") + 0.4), _DPI)
    figure.text(0.5, 0.5, title, ha="center", va="center", size=11)
    return _pixels(figure)


def _about(figure: Figure) -> str:
    axes = figure.axes[0]
    shown = f"{axes.get_title()}. {axes.get_ylabel()}, against: {axes.get_xlabel()}"
    return " ".join(shown.removeprefix(".").split())


def _pixels(figure: Figure) -> Pixels:
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _side_by_side(panels: list[Pixels], width: int) -> Pixels:
    row = np.full((max(map(len, panels)), width, 3), _WHITE, np.uint8)
    for place, each in enumerate(panels):
        height, own_width, _ = each.shape
        row[:height, place * own_width : (place + 1) * own_width] = each
    return row


def _png(pixels: Pixels) -> bytes:
    imsave(image := io.BytesIO(), np.ascontiguousarray(pixels), format="png")
    return image.getvalue()
