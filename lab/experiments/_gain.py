"""Compares two entropy curves at equal end-to-end delay."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..sweeps import Figures, Point, Tally
from ._experiment import Estimate, Results, Verdict

GAIN_TEST = (
    "Over the delays that both curves reach, pool entropy is higher on average and nowhere lower, "
    "each beyond its 95% interval."
)
_COMPARED_DELAYS = 20


class Gain(NamedTuple):
    """How many more bits one curve has than another, over the delays that both reach."""

    average: Estimate
    least: float
    lower_somewhere: bool

    @property
    def verdict(self) -> Verdict:
        higher = self.average.mean > np.nan_to_num(self.average.half_width)
        return Verdict.of(higher and not self.lower_somewhere, self.least)

    def __str__(self) -> str:
        if math.isnan(self.least):
            return "no delay in common"
        return f"{self.average:+.2f} bits on average, {self.least:+.2f} at worst"


def gain(results: Results, better: Point, worse: Point, measure: str = "pool_entropy_bits") -> Gain:
    """Compares run by run, so that the luck of where the providers stand cancels out."""
    average, at_delays = Tally(), [Tally() for _ in range(_COMPARED_DELAYS)]
    for runs in zip(results.each_run(better), results.each_run(worse), strict=True):
        high, low = (_curve(run, measure) for run in runs)
        if high is None or low is None:
            continue
        first, last = max(high.x[0], low.x[0]), min(high.x[-1], low.x[-1])
        if first < last:
            delays = np.linspace(first, last, _COMPARED_DELAYS)
            gains = high(delays) - low(delays)
            average.add(float(gains.mean()))
            for tally, bits in zip(at_delays, gains.tolist(), strict=True):
                tally.add(bits)
    return Gain(
        Estimate(average.mean, average.half_width),
        min(tally.mean for tally in at_delays),
        any(tally.mean + np.nan_to_num(tally.half_width) < 0 for tally in at_delays),
    )


def _curve(run: list[Figures], measure: str) -> PchipInterpolator | None:
    """The measure against the logarithm of delay."""
    points = {
        math.log(figures["delay_s"]): figures[measure]
        for figures in run
        if not math.isnan(figures["delay_s"] + figures[measure])
    }
    delays = sorted(points)
    return PchipInterpolator(delays, [points[x] for x in delays]) if len(delays) > 1 else None
