"""Compares two entropy curves at equal end-to-end delay."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from ..sweeps import Figures, Point, Tally
from ._experiment import Results
from ._verdicts import GAIN, Check, Estimate, above, worst_of

_COMPARED_DELAYS = 20


class Gain(NamedTuple):
    """How many more bits one curve has than another, over the delays that both reach."""

    average: Estimate
    at_delays: list[tuple[float, Estimate]]
    """Each with its end-to-end delay in seconds."""

    def on_average(self, what: str = "Bits gained") -> Check:
        return above(0, f"{what} on average", self.average, GAIN)

    def at_every_delay(self, what: str = "Bits gained") -> list[Check]:
        """The average is checked too: it can show a loss that no single delay is sure of."""
        each = [above(0, f"{what} at {s:.2f} s", bits, GAIN) for s, bits in self.at_delays]
        return [self.on_average(what), *worst_of(each, "lowest")]


def gain(results: Results, better: Point, worse: Point, measure: str = "pool_entropy_bits") -> Gain:
    """Compares run by run, so that the luck of where the providers stand cancels out.

    More runs do not make interpolation any truer. So each interval is widened by as much as the
    gain would change if straight lines joined the points in place of smooth curves.
    """
    average = Tally()
    delays_s, at_delays, changes = ([Tally() for _ in range(_COMPARED_DELAYS)] for _ in range(3))
    compared = points = 0
    for runs in zip(results.each_run(better), results.each_run(worse), strict=True):
        high, low = (_points(run, measure) for run in runs)
        if min(high.shape[1], low.shape[1]) < 2:
            continue
        first, last = max(high[0, 0], low[0, 0]), min(high[0, -1], low[0, -1])
        if first >= last:
            continue
        compared, points = compared + 1, high.shape[1]
        delays = np.linspace(first, last, _COMPARED_DELAYS)
        gains = PchipInterpolator(*high)(delays) - PchipInterpolator(*low)(delays)
        straight = np.interp(delays, *high) - np.interp(delays, *low)
        average.add(float(gains.mean()))
        found = (delays_s, np.exp(delays)), (at_delays, gains), (changes, gains - straight)
        for tallies, values in found:
            for tally, value in zip(tallies, values.tolist(), strict=True):
                tally.add(value)
    if not compared:
        return Gain(Estimate(math.nan, math.nan), [])
    unresolved = np.abs([change.mean for change in changes])
    widening = _for_all_at_once(points, compared)
    return Gain(
        Estimate(average.mean, average.half_width + float(unresolved.mean())),
        [
            (delay_s.mean, Estimate(at.mean, widening * at.half_width + float(unresolved.max())))
            for delay_s, at in zip(delays_s, at_delays, strict=True)
        ],
    )


def _for_all_at_once(points: int, runs: int) -> float:
    """Bonferroni's widening of 95% intervals, lest one of a curve's points stray by luck."""
    if runs < 2:
        return math.nan
    return float(stdtrit(runs - 1, 1 - 0.025 / points) / stdtrit(runs - 1, 0.975))


def _points(run: list[Figures], measure: str) -> NDArray[np.float64]:
    """Two rows: the logarithm of delay, in order, and the measure."""
    points = {
        math.log(figures["delay_s"]): figures[measure]
        for figures in run
        if not math.isnan(figures["delay_s"] + figures[measure])
    }
    return np.array(sorted(points.items())).reshape(-1, 2).T
