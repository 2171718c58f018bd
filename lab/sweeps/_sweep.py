"""What a sweep is: the points to simulate, and the panels that show them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orbitmix.errors import InputError, quoted
from orbitmix.settings import parse_assignments

_MAX_POINTS = 10_000

Point = dict[str, Any]
"""Settings by their full names, such as "mix.delay_s"."""
Row = dict[str, Any]

INTERVAL = "_ci95"
"""A measure's name with this after it is the column of its 95% interval's half-width."""


@dataclass(frozen=True)
class Panel:
    """Measures against a setting, or against another measure while the setting `along` varies.

    Rows that differ in any other setting make curves of their own.
    """

    x: str
    y: tuple[str, ...]
    along: str | None = None
    where: Point = field(default_factory=dict)
    title: str = ""


@dataclass(frozen=True)
class Sweep:
    points: Sequence[Point]
    panels: Sequence[Panel]
    base: Point = field(default_factory=dict)
    """Settings for every point, which the user's own override."""

    @property
    def varied(self) -> list[str]:
        return list(dict.fromkeys(key for point in self.points for key in point))


def select(rows: Sequence[Row], where: Point) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in where.items())]


def grid(axes: Mapping[str, Sequence[Any]]) -> list[Point]:
    """Every combination of the axes' values. A section's values are tables of settings in it."""
    choices = [[flatten({key: value}) for value in values] for key, values in axes.items()]
    return [
        {key: value for part in parts for key, value in part.items()}
        for parts in itertools.product(*choices)
    ]


def points_of(axes: Mapping[str, Any], origin: str) -> list[Point]:
    """`grid`, for axes that a user gave."""
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{origin}: vary.{key} must be a list of values, not {quoted(values)}")
    if (count := math.prod(map(len, axes.values()))) > _MAX_POINTS:
        raise InputError(f"{origin} describes {count:,} points, and the limit is {_MAX_POINTS:,}")
    return grid(axes)


def as_if_set(key: str, value: Any) -> Any:
    """Text means what it would after `--set KEY=`."""
    section, dot, name = key.partition(".")
    if not (isinstance(value, str) and dot and section.isidentifier() and name.isidentifier()):
        return value
    return parse_assignments([f"{key}={value}"])[section][name]


def flatten(table: Mapping[str, Any]) -> Point:
    """`{"fec": {"n": 3}}` as `{"fec.n": 3}`."""
    point: Point = {}
    for section, value in table.items():
        if isinstance(value, dict):
            point |= {f"{section}.{name}": item for name, item in value.items()}
        else:
            point[section] = value
    return point


def nest(point: Point) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in point.items():
        section, dot, name = key.partition(".")
        if dot and isinstance(table.setdefault(section, {}), dict):
            table[section][name] = value
        else:
            table[section] = value
    return table
