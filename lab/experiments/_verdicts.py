"""How figures and their intervals become a verdict.

A claim has readings, a reading has checks, and a check holds one figure against a line. The verdict
is computed from the checks alone, and every check is printed, so a reader can compute it too.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

_MOST_DIGITS = 9


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    ON_SOME_READINGS = "reproduced on some readings"
    NOT_REPRODUCED = "not reproduced"
    TOO_CLOSE = "too close to call"
    IMPRECISE = "not stated precisely enough"
    NO_DATA = "nothing to measure"


class Outcome(StrEnum):
    """Of a check or a reading. Where all of several must pass, the earliest here prevails."""

    FAILS = "fails"
    NO_DATA = "not measured"
    UNDECIDED = "undecided"
    PASSES = "passes"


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


class Unit(NamedTuple):
    digits: int
    """After the point, unless the check needs more."""
    symbol: str = ""
    scale: float = 1.0
    sign: str = ""


NUMBER, PERCENT, GAIN = Unit(2), Unit(1, "%", 100.0), Unit(3, sign="+")


class Rule(StrEnum):
    """What a figure's interval must do. The blanks are for the check's lines."""

    ABOVE = "be above {}"
    BELOW = "be below {}"
    BETWEEN = "be between {} and {}"
    AT_CHANCE = "have an interval that reaches down to {} and is narrower than ± {}"


@dataclass(frozen=True)
class Check:
    what: str
    figure: Estimate
    unit: Unit
    rule: Rule
    lines: tuple[float, ...]

    @property
    def outcome(self) -> Outcome:
        return self._outcome(_MOST_DIGITS)

    @property
    def margin(self) -> float:
        """How far the figure itself is on the right side of its first line."""
        side = 1 if self.rule in (Rule.ABOVE, Rule.BETWEEN) else -1
        return side * (self.figure.mean - self.lines[0])

    @property
    def printed(self) -> tuple[str, str]:
        """The figure and its rule, with as many digits as it takes to show the outcome."""
        enough = range(self.unit.digits, _MOST_DIGITS + 1)
        digits = next(each for each in enough if self._outcome(each) == self.outcome)
        mean, half_width, *lines = self._rounded(digits)
        symbol = self.unit.symbol
        spread = "" if half_width.is_nan() else f" ± {half_width:f}{symbol}"
        figure = "no figure" if mean.is_nan() else f"{mean:{self.unit.sign}f}{symbol}{spread}"
        spelled = ("?" if line.is_nan() else f"{line.normalize():f}{symbol}" for line in lines)
        return figure, f"Must {self.rule.format(*spelled)}"

    def __str__(self) -> str:
        return "{}: {}. {}: {}.".format(self.what, *self.printed, self.outcome)

    def _rounded(self, digits: int) -> list[Decimal]:
        values = *self.figure, *self.lines
        return [Decimal(f"{self.unit.scale * value:.{digits}f}") for value in values]

    def _outcome(self, digits: int) -> Outcome:
        mean, half_width, *lines = self._rounded(digits)
        if any(value.is_nan() for value in (mean, *lines)):
            return Outcome.NO_DATA
        if half_width.is_nan():
            return Outcome.UNDECIDED
        low, high, first, last = mean - half_width, mean + half_width, lines[0], lines[-1]
        passes, fails = {
            Rule.ABOVE: (low > first, high <= first),
            Rule.BELOW: (high < first, low >= first),
            Rule.BETWEEN: (first < low and high < last, high <= first or low >= last),
            # Runs too few to show a leak do not show that there is none.
            Rule.AT_CHANCE: (half_width < last, low > first),
        }[self.rule]
        return Outcome.FAILS if fails else Outcome.PASSES if passes else Outcome.UNDECIDED


def above(line: float, what: str, figure: Estimate, unit: Unit) -> Check:
    return Check(what, figure, unit, Rule.ABOVE, (line,))


def below(line: float, what: str, figure: Estimate, unit: Unit) -> Check:
    return Check(what, figure, unit, Rule.BELOW, (line,))


def near(target: float, tolerance: float, what: str, figure: Estimate, unit: Unit) -> Check:
    return Check(what, figure, unit, Rule.BETWEEN, (target - tolerance, target + tolerance))


def _prevailing(checks: list[Check]) -> Outcome:
    outcomes = (check.outcome for check in checks)
    return min(outcomes, key=list(Outcome).index, default=Outcome.NO_DATA)


def worst_of(checks: list[Check], superlative: str) -> list[Check]:
    """Stands for many checks that must all pass: the one with the worst figure, which is named
    as such, and, if that one's interval does not decide for them all, the worst of those that do.
    """
    ranked = sorted(checks, key=lambda check: (math.isnan(check.margin), check.margin))
    if len(ranked) < 2 or math.isnan(ranked[0].margin):
        return ranked[:1]
    worst, outcome = ranked[0], _prevailing(ranked)
    deciding = next(check for check in ranked if check.outcome == outcome)
    named = replace(worst, what=f"{worst.what} (the {superlative} of {len(ranked)})")
    return [named] if deciding is worst else [named, deciding]


class Reading(NamedTuple):
    """One way to understand a claim. All of its checks must pass."""

    checks: list[Check]
    name: str = ""

    @property
    def outcome(self) -> Outcome:
        return _prevailing(self.checks)


def verdict_on(readings: list[Reading]) -> Verdict:
    """A claim fails only if it does on every reading that was measured."""
    outcomes = {reading.outcome for reading in readings} - {Outcome.NO_DATA}
    if not outcomes:
        return Verdict.NO_DATA
    if Outcome.PASSES in outcomes:
        return Verdict.REPRODUCED if len(outcomes) == 1 else Verdict.ON_SOME_READINGS
    if Outcome.UNDECIDED in outcomes:
        return Verdict.TOO_CLOSE
    # Where readings miss a range on both sides, another between them might meet it.
    checks = (check for reading in readings for check in reading.checks)
    missed = [c for c in checks if c.rule == Rule.BETWEEN and c.outcome == Outcome.FAILS]
    both_sides = len({check.margin > 0 for check in missed}) == 2
    return Verdict.IMPRECISE if both_sides else Verdict.NOT_REPRODUCED
