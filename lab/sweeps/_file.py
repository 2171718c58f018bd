"""Reads a sweep that a user has described in TOML."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from orbitmix.errors import InputError, quoted
from orbitmix.settings import convert, read_toml
from orbitmix.storage import is_file

from ..model import MEASURES
from ._sweep import Panel, Point, Sweep, flatten, grid

_MAX_POINTS = 10_000
_FILE_SETTINGS = ("constellation.source", "sites.file")


class _Figure(Struct, forbid_unknown_fields=True):
    title: str | None = None
    x: str | None = None
    y: Annotated[list[str], Meta(min_length=1, max_length=8)] | str = field(
        default_factory=lambda: ["pool_entropy_bits", "sender_entropy_bits"]
    )


class _Own(Struct):
    """The sections that are not settings."""

    format: Literal[1] = 1
    vary: dict[str, Any] = field(default_factory=dict)
    figure: _Figure = field(default_factory=_Figure)


def read_sweep(path: Path) -> tuple[str, Sweep]:
    """Its title, and the sweep."""
    table = read_toml(path)
    own = convert(table, _Own, str(path))
    axes = flatten(own.vary)
    if not axes:
        raise InputError(f"{path} varies nothing: add a [vary] section, as in mix.share = [0.1, 1]")
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{path}: vary.{key} must be a list of values, not {quoted(values)}")
    if (count := math.prod(map(len, axes.values()))) > _MAX_POINTS:
        raise InputError(f"{path} describes {count:,} points, and the limit is {_MAX_POINTS:,}")
    points = [_beside(path, point) for point in grid(axes)]
    varied = Sweep(points, ()).varied
    if not varied:
        raise InputError(f"{path} varies nothing: the tables under [vary] are empty")
    x = own.figure.x or varied[0]
    shown = [own.figure.y] if isinstance(own.figure.y, str) else own.figure.y
    if x not in varied and x not in MEASURES:
        raise InputError(f"{path}: figure.x must be a varied setting or a measure, not {quoted(x)}")
    for y in shown:
        if y not in MEASURES:
            raise InputError(f"{path}: figure.y cannot be {quoted(y)}; try {', '.join(MEASURES)}")
    base = flatten(
        {name: part for name, part in table.items() if name not in _Own.__struct_fields__}
    )
    if any(name.startswith("linked_") for name in (x, *shown)):
        points = [point | {"lab.observer": True} for point in points]
    panels = [Panel(x, (y,), along=x if x in varied else varied[0]) for y in shown]
    return own.figure.title or path.stem, Sweep(points, panels, _beside(path, base))


def _beside(path: Path, point: Point) -> Point:
    """Files that a sweep names are looked for in its own folder first."""
    files = {key: path.parent / str(point[key]) for key in _FILE_SETTINGS if key in point}
    return point | {key: str(file) for key, file in files.items() if is_file(file)}
