"""Reads a sweep that a user has described in TOML."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from orbitmix.errors import InputError, quoted
from orbitmix.orbits.link_models import link_file
from orbitmix.plugins import KINDS, OBSERVER
from orbitmix.settings import convert, read_toml
from orbitmix.storage import is_file, shown, stem

from ..model import MEASURES
from ._sweep import Panel, Point, Sweep, as_if_set, flatten, points_of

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
    own = convert(table, _Own, shown(path))
    axes = flatten(own.vary)
    if not axes:
        raise InputError(f"{path} varies nothing: add a [vary] section, as in mix.share = [0.1, 1]")
    points = [_beside(path, point) for point in points_of(axes, shown(path))]
    varied = Sweep(points, ()).varied
    if not varied:
        raise InputError(f"{path} varies nothing: the tables under [vary] are empty")
    x = own.figure.x or varied[0]
    measures = [own.figure.y] if isinstance(own.figure.y, str) else own.figure.y
    base = flatten(
        {name: part for name, part in table.items() if name not in _Own.__struct_fields__}
    )
    # An observer's scores are known only once it has run.
    if not any(OBSERVER.names_code(each.get(OBSERVER.setting)) for each in (base, *points)):
        _check_figure(path, x, measures, varied)
        if any(name.startswith("linked_") for name in (x, *measures)):
            points = [point | {"lab.observer": True} for point in points]
    panels = [Panel(x, (y,), along=x if x in varied else varied[0]) for y in measures]
    return own.figure.title or stem(path) or "Sweep", Sweep(points, panels, _beside(path, base))


def _check_figure(path: Path, x: str, measures: list[str], varied: list[str]) -> None:
    if x not in varied and x not in MEASURES:
        raise InputError(f"{path}: figure.x must be a varied setting or a measure, not {quoted(x)}")
    for y in measures:
        if y not in MEASURES:
            raise InputError(f"{path}: figure.y cannot be {quoted(y)}; try {', '.join(MEASURES)}")


def _beside(path: Path, point: Point) -> Point:
    """Files that a sweep names are looked for in its own folder first."""
    point = {key: as_if_set(key, value) for key, value in point.items()}
    named = [kind for kind in KINDS if kind.setting in point]
    point = point | {k.setting: k.anchored(point[k.setting], path.parent) for k in named}
    files = {key: path.parent / str(point[key]) for key in _FILE_SETTINGS if key in point}
    found = {
        key: str(file) for key, file in files.items() if is_file(file) or is_file(file / "tles.txt")
    }
    if (links := link_file(str(point.get("links.model")))) and is_file(path.parent / links):
        found["links.model"] = f"file:{path.parent / links}"
    return point | found
