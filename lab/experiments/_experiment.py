"""What an experiment is, and what it finds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from ..sweeps import INTERVAL, Figures, Point, Row, Runner, Sweep, select
from ._curves import draw_sweep


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    NOT_REPRODUCED = "not reproduced"
    IMPRECISE = "not stated precisely enough"
    NO_DATA = "nothing to measure"

    @staticmethod
    def of(holds: bool, *figures: float) -> "Verdict":
        """The verdict of a test on `figures`, which are NaN if no packet got through."""
        if any(map(math.isnan, figures)):
            return Verdict.NO_DATA
        return Verdict.REPRODUCED if holds else Verdict.NOT_REPRODUCED


class Claim(NamedTuple):
    paper: str
    ours: str
    verdict: Verdict
    test: str
    """What would count as reproduced, or what the paper leaves out."""


class Findings(NamedTuple):
    rows: list[Row]
    draw: Callable[[Figure], None]
    claims: list[Claim]


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    about: str
    sweep: Sweep
    conduct: Callable[[Runner], Findings]


class Estimate(NamedTuple):
    mean: float
    half_width: float

    def __format__(self, style: str) -> str:
        if math.isnan(self.mean):
            return "no figure"
        spread = "" if math.isnan(self.half_width) else f" ± {self.half_width:{style.lstrip('+')}}"
        return f"{self.mean:{style}}{spread}"


class Results(NamedTuple):
    rows: list[Row]
    each_run: Callable[[Point], Iterator[list[Figures]]]

    def estimate(self, measure: str, where: Point) -> Estimate:
        row = select(self.rows, where)[0]
        return Estimate(row[measure], row[measure + INTERVAL])


def of_sweep(
    name: str, title: str, about: str, sweep: Sweep, judge: Callable[[Results], list[Claim]]
) -> Experiment:
    def conduct(runner: Runner) -> Findings:
        rows = runner.rows(sweep)
        claims = judge(Results(rows, partial(runner.each_run, sweep)))
        return Findings(rows, lambda figure: draw_sweep(figure, sweep, rows), claims)

    return Experiment(name, title, about, sweep, conduct)
