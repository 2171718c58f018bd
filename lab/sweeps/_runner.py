"""Runs a sweep's points many times each, in memory that does not grow with the number of runs."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter
from typing import Any

from scipy.special import stdtrit

from orbitmix.errors import InputError, quoted
from orbitmix.plugins import KINDS, unpinned

from ..model import MEASURES, Scenario, Sky, lasting, load_sky, make_scenario, run
from ._code import Versions, with_code
from ._journal import Journal, run_key
from ._sweep import INTERVAL, Point, Row, Sweep, nest, select
from ._workers import Workers

Figures = dict[str, float]
Job = tuple[Callable[[Sky, Scenario, int], dict[str, Any]], Scenario, int]
"""A kind of run, its scenario and its number."""


class Tally:
    """A running mean and variance (Welford, 1962) of the values that are not NaN."""

    def __init__(self) -> None:
        self._count = 0
        self._mean = self._squares = 0.0

    def add(self, value: float) -> None:
        if not math.isnan(value):
            self._count += 1
            step = value - self._mean
            self._mean += step / self._count
            self._squares += step * (value - self._mean)

    @property
    def mean(self) -> float:
        return self._mean if self._count else math.nan

    @property
    def half_width(self) -> float:
        """Of the mean's 95% interval, by Student's t."""
        if self._count < 2:
            return math.nan
        error = math.sqrt(self._squares / (self._count - 1) / self._count)
        return float(stdtrit(self._count - 1, 0.975)) * error


@dataclass(frozen=True)
class Request:
    """What the user asked for, whatever the experiment."""

    overrides: dict[str, Any]
    """Settings that give way only to those that a sweep varies."""
    runs: int
    longest_s: float = math.inf
    versions: Versions = field(default_factory=Versions, compare=False)

    @property
    def quick(self) -> bool:
        return self.longest_s < math.inf

    def scenario(self, base: Point, point: Point) -> Scenario:
        scenario = self.versions.fixed(make_scenario(nest(base), self.overrides, nest(point)))
        return lasting(scenario, min(scenario.lab.seconds, self.longest_s))

    def scenarios(self, sweep: Sweep) -> list[Scenario]:
        return [self.scenario(sweep.base, point) for point in sweep.points]


@dataclass(frozen=True)
class Runner:
    request: Request
    workers: Workers
    journal: Journal
    progress: Callable[[int, int], None] = lambda done, total: None

    def rows(self, sweep: Sweep) -> list[Row]:
        """One row for each point: its settings, then each measure's mean and interval."""
        scenarios, runs = self.request.scenarios(sweep), self.request.runs
        tallies: list[dict[str, Tally]] = [defaultdict(Tally) for _ in scenarios]
        self.progress(0, runs * len(scenarios))
        # Always in the same order, so that sums do not depend on who finished first.
        for done, figures in enumerate(self._in_order(scenarios)):
            for name, value in figures.items():
                tallies[done % len(scenarios)][name].add(value)
            self.progress(done + 1, runs * len(scenarios))
        measured = in_order(name for tally in tallies for name in tally)
        _check_panels(sweep, measured)
        rows = []
        for scenario, tally in zip(scenarios, tallies, strict=True):
            row = {key: setting_of(scenario, key) for key in sweep.varied}
            row |= {"runs": runs, "run_s": scenario.lab.seconds}
            for name in measured:
                row |= {name: tally[name].mean, name + INTERVAL: tally[name].half_width}
            rows.append(row)
        return rows

    def each_run(self, sweep: Sweep, where: Point) -> Iterator[list[Figures]]:
        """Run by run, the figures of the points that have the settings in `where`."""
        scenarios = self.request.scenarios(Sweep(select(sweep.points, where), (), sweep.base))
        figures = self._in_order(scenarios)
        for _ in range(self.request.runs):
            yield list(islice(figures, len(scenarios)))

    def results(self, jobs: Iterable[Job]) -> Iterator[dict[str, Any]]:
        """What each job gives, in order, from the journal or else from a worker."""
        handed_out: deque[tuple[bytes, Future[Figures] | Figures]] = deque()
        versions, submit = self.request.versions, self.workers.executor.submit
        for work, scenario, number in jobs:
            scenario = versions.fixed(scenario)
            sky = load_sky(scenario.settings)
            key = run_key(sky, scenario, number, work)
            known, code = self.journal.get(key), versions.code_of(scenario)
            handed_out.append((key, known or submit(with_code, code, work, sky, scenario, number)))
            if len(handed_out) >= self.workers.ahead:
                yield self._finish(*handed_out.popleft())
        while handed_out:
            yield self._finish(*handed_out.popleft())

    def _in_order(self, scenarios: list[Scenario]) -> Iterator[Figures]:
        numbers = range(self.request.runs)
        return self.results((run, scenario, number) for number in numbers for scenario in scenarios)

    def _finish(self, key: bytes, work: Future[Figures] | Figures) -> Figures:
        if isinstance(work, dict):
            return work
        self.journal.put(key, figures := work.result())
        return figures


def in_order(measures: Iterable[str]) -> list[str]:
    """Each once: the lab's own, and then the scores of a user's observer."""
    names = dict.fromkeys(measures)
    return [name for name in MEASURES if name in names] + [n for n in names if n not in MEASURES]


def _check_panels(sweep: Sweep, measured: list[str]) -> None:
    """A sweep with a user's observer may plot its scores, whose names nobody knew before."""
    for panel in sweep.panels:
        for name in *panel.y, *([] if panel.x in sweep.varied else [panel.x]):
            if name not in measured and name not in MEASURES:
                raise InputError(
                    f"the figure cannot show {quoted(name)}; try {', '.join(reversed(measured))}"
                )


def setting_of(scenario: Scenario, key: str) -> Any:
    value = attrgetter(key)(scenario if key.startswith("lab.") else scenario.settings)
    is_code = any(kind.setting == key and kind.names_code(value) for kind in KINDS)
    return unpinned(value) if is_code else value
