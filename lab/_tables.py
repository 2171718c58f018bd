"""Turns a program's arguments into a sweep, and its runs into tables of plain values."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.orbits import Topology
from orbitmix.plugins import KINDS, pin_function, shown

from .model import load_sky
from .sweeps import (
    MAX_WORKERS,
    Journal,
    Point,
    Request,
    Row,
    Runner,
    Sweep,
    as_if_set,
    flatten,
    in_order,
    nest,
    open_workers,
    points_of,
    read_sweep,
)

_KINDS = {kind.setting: kind for kind in KINDS}
_MOST_WARNINGS = 10


class Options(NamedTuple):
    runs: int
    workers: int | None
    scheduler: str | None
    out: str | os.PathLike[str] | None


def table_of_runs(settings: Mapping[str, Any] | None, options: Options) -> list[Row]:
    sweep = Sweep([{}], ())
    with _runner(sweep, settings, options, _Values()) as runner:
        runs = [figures for (figures,) in runner.each_run(sweep, {})]
    measures = in_order(name for figures in runs for name in figures)
    return [
        {"run": number} | {name: figures.get(name, math.nan) for name in measures}
        for number, figures in enumerate(runs)
    ]


def table_of_sweep(vary: Any, settings: Mapping[str, Any] | None, options: Options) -> list[Row]:
    values = _Values()
    if isinstance(vary, str | os.PathLike):
        _, sweep = read_sweep(Path(vary))
    else:
        axes = {key: _listed(each) for key, each in _by_full_name(vary, "vary").items()}
        sweep = Sweep([values.plain(point) for point in points_of(axes, "the sweep")], ())
    with _runner(sweep, settings, options, values) as runner:
        rows = runner.rows(sweep)
    return [row | values.labels(point) for row, point in zip(rows, sweep.points, strict=True)]


class _Values:
    """Turns what programs hold into what a settings file could: functions too, by naming them."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, int], str] = {}
        self._labels: dict[str, str] = {}

    def plain(self, point: Point) -> Point:
        return {key: self._plain(key, value) for key, value in point.items()}

    def labels(self, point: Point) -> Point:
        named = {key: value for key, value in point.items() if isinstance(value, str)}
        return {key: self._labels[name] for key, name in named.items() if name in self._labels}

    def _plain(self, key: str, value: Any) -> Any:
        if callable(value) and key in _KINDS:
            if (key, id(value)) not in self._names:
                self._names[key, id(value)] = name = pin_function(_KINDS[key], value).name
                self._labels.setdefault(name, self._label(name, value))
            return self._names[key, id(value)]
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return os.fspath(value) if isinstance(value, os.PathLike) else as_if_set(key, value)

    def _label(self, name: str, function: Any) -> str:
        """No two alike, or a plot would join their curves."""
        label = shown(name)
        if isinstance(function, partial):
            given = [*map(str, function.args), *(f"{k}={v}" for k, v in function.keywords.items())]
            label += f"({', '.join(given)})"
        taken = {*self._labels.values(), *(word for kind in KINDS for word in kind.built_in)}
        numbered = (f"{label} ({number})" for number in range(2, len(taken) + 3))
        return next(each for each in (label, *numbered) if each not in taken)


def _by_full_name(table: Any, argument: str) -> Point:
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise InputError(f"{argument} must be a dict with settings' names as keys: {quoted(table)}")
    return flatten(table)


def _listed(values: Any) -> Any:
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    return list(values) if several else values


@contextmanager
def _runner(
    sweep: Sweep, settings: Mapping[str, Any] | None, options: Options, values: _Values
) -> Iterator[Runner]:
    runs, workers, scheduler, out = options
    if not isinstance(runs, Integral) or runs < 1:
        raise InputError(f"runs must be a whole number from 1, not {quoted(runs)}")
    if workers is not None and workers not in range(1, MAX_WORKERS + 1):
        raise InputError(f"workers must be from 1 to {MAX_WORKERS:,}, not {quoted(workers)}")
    if workers and scheduler:
        raise InputError("give workers or scheduler, not both")
    overrides = values.plain(_by_full_name({} if settings is None else settings, "settings"))
    request = Request(nest(overrides), int(runs))
    _check(request, sweep)
    with (
        open_workers(workers and int(workers), scheduler) as pool,
        closing(Journal.in_folder(None if out is None else Path(out))) as journal,
    ):
        yield Runner(request, pool, journal)


def _check(request: Request, sweep: Sweep) -> None:
    """Refuses bad settings before any time is spent, and warns of what the files lacked."""
    problems = []
    scenarios = request.scenarios(sweep)
    for sky, ground in {(load_sky(s.settings), s.settings.links.ground): s for s in scenarios}:
        problems += [*map(str, sky.constellation.skipped), *sky.constellation.warnings]
        problems += Topology(sky.constellation, sky.sites, sky.links, ground).warnings
    for problem in list(dict.fromkeys(problems))[:_MOST_WARNINGS]:
        warnings.warn(problem, RuntimeWarning, stacklevel=6)
