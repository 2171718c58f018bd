"""Writes an experiment's CSV and figure, each whole or not at all."""

import csv
import io
import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from orbitmix.cli.terminal import printable, text_cell

from .experiments import Findings
from .sweeps import Row

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_STYLE: Any = {
    "text.parse_math": False,  # A user's dollar signs stay dollar signs.
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "0.9",
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "lines.markersize": 4,
}


def csv_text(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    if isinstance(value, int):
        return str(value).lower()
    return "" if value is None else text_cell(str(value))


def png_bytes(title: str, findings: Findings) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        findings.draw(figure)
        figure.suptitle(printable(title))
        figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(data)
    partial.replace(path)
