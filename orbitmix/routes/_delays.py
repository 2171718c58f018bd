"""The mean delays that a rule allows. A sender sees neither orbits nor links, only these bounds."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from orbitmix.packet import MAX_DELAY_S
from orbitmix.settings import Mixing

_WIDEST_FACTOR = 20
_LEAST_AVERAGE = 0.25  # Of the delay parameter. Rules that shorten it give about half or more.
_DECIMALS = 9  # So that authorities whose last bits differ still write the same.
_SLACK_S = 1e-12


class DelayBounds(NamedTuple):
    least_s: float
    most_s: float
    least_average_s: float

    def admit(self, means_s: Sequence[float]) -> bool:
        within = all(self.least_s <= mean_s <= self.most_s for mean_s in means_s)
        return within and (not means_s or fmean(means_s) + _SLACK_S >= self.least_average_s)

    def hold(self, means_s: Sequence[float]) -> list[float]:
        """The nearest that are admitted, for a sky or a draw in which the rule strays beyond."""
        held = [min(max(round(each, _DECIMALS), self.least_s), self.most_s) for each in means_s]
        return held if self.admit(held) else [max(each, self.least_average_s) for each in held]


def allowed_delays(mixing: Mixing) -> DelayBounds:
    delay_s = mixing.delay_s
    if mixing.delays == "uniform":
        return DelayBounds(delay_s, delay_s, delay_s)
    normalised = mixing.delays != "latitude" and mixing.centrality_scale == "none"
    factor = 2 if normalised else _WIDEST_FACTOR
    if mixing.delays == "centrality-long":
        return DelayBounds(delay_s, min(factor * delay_s, MAX_DELAY_S), delay_s)
    return DelayBounds(delay_s / factor, delay_s, _LEAST_AVERAGE * delay_s)
