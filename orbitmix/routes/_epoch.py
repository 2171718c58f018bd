"""Decides an epoch's links and mixes. The directory and the simulator both plan with this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from random import Random
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from orbitmix.settings import MAX_SKEW_S, Settings

from ._delays import mean_delays_s
from ._graph import Floats, Pairs, build_trees, largest_component, lasting

SPARE_MIXES = 2
"""For each chain."""
_USUAL_SHARE = 0.05
_USUAL_LEAST_MIXES = 32  # With fewer, a stripe's paths could seldom avoid each other.


class LinkState(Protocol):
    """The links at one moment."""

    @property
    def pairs(self) -> Pairs: ...
    @property
    def delay_s(self) -> Floats: ...
    @property
    def lat_deg(self) -> Floats: ...


@dataclass(frozen=True)
class EpochPlan:
    satellites: int
    pairs: Pairs
    delay_s: Floats
    mean_delay_s: dict[int, float]
    """The epoch's mixes, and the mean delay of each."""

    @property
    def links_in_orbit(self) -> Pairs:
        return np.asarray(self.pairs[self.pairs[:, 1] < self.satellites])

    def trees(self, roots: Sequence[int]) -> NDArray[np.uint16]:
        return build_trees(self.satellites, self.pairs, self.delay_s, roots)


def planning_window_s(settings: Settings, starts_s: float) -> tuple[float, float]:
    """From when until when a link must be up to be routed over in the epoch from `starts_s`."""
    if settings.routing.mode == "snapshot":
        return starts_s, starts_s
    expires_s = starts_s + settings.routing.epoch_s + settings.route_life_s
    return starts_s - MAX_SKEW_S, expires_s + MAX_SKEW_S


def plan_epoch(
    settings: Settings,
    states: Sequence[LinkState],
    mixes_from: Iterable[int] | Random,
) -> EpochPlan:
    """Plans over the links that are up in all of `states`.

    The mixes are the first of the given satellites that those links reach, or are drawn at random.
    """
    middle = states[len(states) // 2]
    satellites = len(middle.lat_deg)
    kept = lasting(middle.pairs, [state.pairs for state in states])
    if settings.links.reroute:
        kept |= _handed_over(satellites, middle.pairs, kept, states)
    pairs = middle.pairs[kept]
    reachable = largest_component(satellites, pairs).tolist()
    if isinstance(mixes_from, Random):
        mixes = mixes_from.sample(reachable, mix_count(settings, len(reachable)))
    else:
        able = filter(set(reachable).__contains__, mixes_from)
        mixes = list(islice(able, mix_count(settings, len(reachable))))
    means_s = mean_delays_s(settings.mix, pairs, middle.lat_deg)
    return EpochPlan(
        satellites, pairs, middle.delay_s[kept], {mix: float(means_s[mix]) for mix in sorted(mixes)}
    )


def _handed_over(
    satellites: int, pairs: Pairs, kept: NDArray[np.bool_], states: Sequence[LinkState]
) -> NDArray[np.bool_]:
    """The ground links of providers that always have some, though none that lasts.

    Routes use them as if they did last, and packets are rerouted while they are down.
    """
    ends = pairs[:, 1]
    wanted = (ends >= satellites) & ~np.isin(ends, ends[kept])
    for state in states if wanted.any() else ():
        wanted &= np.isin(ends, state.pairs[:, 1])
    return np.asarray(wanted)


def mix_count(settings: Settings, satellites: int) -> int:
    if settings.in_rounds:
        return min(settings.paths.chains * (settings.paths.fewest_mixes + SPARE_MIXES), satellites)
    if settings.mix.share is None and settings.paths.mixes == "all":
        return satellites
    if settings.mix.share is None:
        share, least = _USUAL_SHARE, _USUAL_LEAST_MIXES
    else:  # One more than a path takes, because a mix is not among the mixes of its own loops.
        share, least = settings.mix.share, settings.paths.fewest_mixes + 1
    return min(max(round(share * satellites), least), satellites)
