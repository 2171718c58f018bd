"""How figures and their intervals become a verdict."""

import math
from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    ON_SOME_READINGS = "reproduced on some readings"
    NOT_REPRODUCED = "not reproduced"
    TOO_CLOSE = "too close to call"
    IMPRECISE = "not stated precisely enough"
    NO_DATA = "nothing to measure"


class Estimate(NamedTuple):
    mean: float
    """NaN if there was nothing to measure."""
    half_width: float
    """Of the 95% interval; NaN after a single run."""

    def __format__(self, style: str) -> str:
        if math.isnan(self.mean):
            return "no figure"
        spread = "" if math.isnan(self.half_width) else f" ± {self.half_width:{style.lstrip('+')}}"
        return f"{self.mean:{style}}{spread}"

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.mean, factor * self.half_width)

    def minus(self, other: "Estimate") -> "Estimate":
        """The intervals add, which is wide enough however the two go together."""
        return Estimate(self.mean - other.mean, self.half_width + other.half_width)


def above(figure: Estimate, bound: float) -> Verdict:
    if math.isnan(figure.mean - bound):
        return Verdict.NO_DATA
    if figure.mean - figure.half_width > bound:
        return Verdict.REPRODUCED
    if figure.mean + figure.half_width <= bound:
        return Verdict.NOT_REPRODUCED
    return Verdict.TOO_CLOSE


def below(figure: Estimate, bound: float) -> Verdict:
    return above(Estimate(-figure.mean, figure.half_width), -bound)


def near(target: float, tolerance: float, *readings: Estimate) -> Verdict:
    """Where readings miss on both sides of `target`, another between them might meet it."""
    floors = [above(reading, target - tolerance) for reading in readings]
    ceilings = [below(reading, target + tolerance) for reading in readings]
    verdict = on_any_reading(*map(on_every_count, floors, ceilings))
    straddles = Verdict.NOT_REPRODUCED in floors and Verdict.NOT_REPRODUCED in ceilings
    return Verdict.IMPRECISE if straddles and verdict == Verdict.NOT_REPRODUCED else verdict


def on_every_count(*parts: Verdict) -> Verdict:
    """For a claim whose parts must all hold."""
    order = Verdict.NOT_REPRODUCED, Verdict.NO_DATA, Verdict.TOO_CLOSE, Verdict.REPRODUCED
    return min(parts, key=order.index, default=Verdict.NO_DATA)


def on_any_reading(*readings: Verdict) -> Verdict:
    """For a claim that can be read in several ways. It fails only if all of them do."""
    found = set(readings) - {Verdict.NO_DATA}
    if len(found) <= 1:
        return next(iter(found), Verdict.NO_DATA)
    return Verdict.ON_SOME_READINGS if Verdict.REPRODUCED in found else Verdict.TOO_CLOSE
