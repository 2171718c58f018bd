"""The mixes' mean delays under each rule, and the bounds that a sender holds a directory to.

A sender sees neither orbits nor links, and never runs a user's rule, so bounds are all it has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.packet import MAX_DELAY_S
from orbitmix.plugins import DELAY_RULE, load
from orbitmix.settings import Mixing

from ._graph import Floats, Pairs, betweenness, largest_component

_WIDEST_FACTOR = 20
_LEAST_AVERAGE = 0.25  # Of the delay parameter. Rules that shorten it give about half or more.
_LATITUDE_FLOOR = 0.05  # The paper's formula would give a mix over the pole no delay at all.
_DECIMALS = 9  # So that authorities whose last bits differ still write the same.
_SLACK_S = 1e-12


@dataclass(frozen=True, eq=False)
class Satellites:
    """What a delay rule is given. Users' rules depend on it: see docs/reference/plugins.md."""

    delay_s: float
    lat_deg: Floats
    _pairs: Pairs
    _scale: str

    def __len__(self) -> int:
        return len(self.lat_deg)

    @cached_property
    def pairs(self) -> Pairs:
        return np.array(self._pairs[self._pairs[:, 1] < len(self)], np.int64)

    @cached_property
    def links(self) -> Pairs:
        return np.bincount(self.pairs.ravel(), minlength=len(self))

    @cached_property
    def ground_links(self) -> Pairs:
        return np.bincount(self._pairs[self._pairs[:, 1] >= len(self), 0], minlength=len(self))

    @cached_property
    def can_mix(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self)), largest_component(len(self), self._pairs))

    @cached_property
    def centrality(self) -> Floats:
        centrality = betweenness(len(self), self._pairs)
        # Normalised betweenness stays below 0.1, so the formula as printed would change nothing.
        if self._scale == "mean" and centrality.any():
            return np.asarray(centrality / centrality.mean())
        return centrality


def mean_delays_s(mixing: Mixing, pairs: Pairs, lat_deg: Floats) -> Floats:
    """The mean delay that each satellite would have as a mix."""
    delay_s = mixing.delay_s
    if mixing.delays == "uniform":
        return np.full(len(lat_deg), delay_s)
    if mixing.delays == "latitude":
        return np.asarray(delay_s * np.maximum(1 - np.abs(lat_deg) / 90, _LATITUDE_FLOOR))
    # The emulator sends single precision, and a rule must see the same in the lab.
    lat_deg = lat_deg.astype(np.float32).astype(float)
    satellites = Satellites(delay_s, lat_deg, pairs, mixing.centrality_scale)
    if mixing.delays == "centrality":
        return delay_s / (1 + satellites.centrality)
    if mixing.delays == "centrality-long":
        return delay_s * (1 + satellites.centrality)
    return _by_own_rule(mixing, satellites, largest_component(len(lat_deg), pairs))


def _by_own_rule(mixing: Mixing, satellites: Satellites, able: Pairs) -> Floats:
    """Refuses what senders would. All that are `able` to mix count, so no draw hides a mistake."""
    rule, count = load(DELAY_RULE, mixing.delays), len(satellites)
    result = rule(satellites)
    given = rule.numbers(result)
    if given is None or given.shape not in ((), (count,)):
        raise rule.nonsense(result, f"a mean delay in seconds for each of {count:,} satellites")
    means_s = np.broadcast_to(given.astype(float), count)
    least_s, most_s, _ = allowed_delays(mixing)
    within = (means_s[able] >= least_s - _SLACK_S) & (means_s[able] <= most_s + _SLACK_S)
    if len(strays := able[~within]):
        raise rule.error(
            f"gave satellite {strays[0]} a mean delay of {means_s[strays[0]]:g} s, but senders "
            f"accept only {least_s:g} to {most_s:g} s, a factor of {_WIDEST_FACTOR} from "
            "mix.delay_s: clip the result"
        )
    if (average_s := means_s[able].mean()) > mixing.delay_s + _SLACK_S:
        raise rule.error(
            f"gave mean delays of {average_s:g} s on average, but time-outs and routes allow for "
            f"mix.delay_s, {mixing.delay_s:g} s: scale the result down, and raise mix.delay_s"
        )
    return means_s


class DelayBounds(NamedTuple):
    least_s: float
    most_s: float
    least_average_s: float

    def admit(self, means_s: Sequence[float]) -> bool:
        within = all(self.least_s <= mean_s <= self.most_s for mean_s in means_s)
        return within and (not means_s or fmean(means_s) + _SLACK_S >= self.least_average_s)

    def hold(self, means_s: Sequence[float]) -> list[float]:
        """The nearest that are admitted, for a sky or a draw in which a built-in rule strays."""
        held = [min(max(round(each, _DECIMALS), self.least_s), self.most_s) for each in means_s]
        return held if self.admit(held) else [max(each, self.least_average_s) for each in held]


def allowed_delays(mixing: Mixing) -> DelayBounds:
    delay_s = mixing.delay_s
    if mixing.delays == "uniform":
        return DelayBounds(delay_s, delay_s, delay_s)
    if mixing.delays not in DELAY_RULE.built_in:  # A bound on the average would turn on the draw.
        least_s = delay_s / _WIDEST_FACTOR
        return DelayBounds(least_s, min(_WIDEST_FACTOR * delay_s, MAX_DELAY_S), least_s)
    normalised = mixing.delays != "latitude" and mixing.centrality_scale == "none"
    factor = 2 if normalised else _WIDEST_FACTOR
    if mixing.delays == "centrality-long":
        return DelayBounds(delay_s, min(factor * delay_s, MAX_DELAY_S), delay_s)
    return DelayBounds(delay_s / factor, delay_s, _LEAST_AVERAGE * delay_s)
