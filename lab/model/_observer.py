"""A global observer who names the sender of each packet that reaches a provider.

Satellites between mixes delay nothing, so the observer follows each segment by timing and is in
doubt only at mixes. There it weighs each input that may still be in the pool. From timing alone
these are equally likely. With direction, an input is weighed further by how sharply the path would
bend, in odds that the observer learns from the first half of the run, as it could from a
simulation of its own. It then adds up all chains of as many mixes as a path has that lead back
to each provider, and names the likeliest. A better observer may exist: this is a lower bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from orbitmix.errors import InputError
from orbitmix.settings import Settings

from ._arrays import Floats, Ints, Mask, compiled
from ._forest import along_routes
from ._trace import Trace, Visits
from ._world import PlannedEpoch

_BENDS = 16
_OWN = 4 * _BENDS  # The shape of a packet that the mix made.
_UNSEEN = 0.1  # Keeps the odds of a shape that was never seen above zero, and finite.
_POOLS_BACK = 5  # An input that many pool sizes back is still there once in 150 times.
_MAX_PAIRS = 50_000_000


_Sides = tuple[Ints, Ints]
"""A value for each arrival, and one for each departure."""


class _Pairs(NamedTuple):
    """Departure d may be any of the arrivals numbered arrival[first[d] : first[d + 1]]."""

    arriving: Ints
    leaving: Ints
    first: Ints
    arrival: Ints
    remaining: Ints


class Observer:
    def __init__(self, trace: Trace, visits: Visits, corrupt: Mask, providers: int) -> None:
        self._trace = trace
        self._corrupt = corrupt
        self._providers = providers
        self._pairs = pairs = _pairs(trace, visits)
        self.by_timing = self._weigh(np.ones(len(pairs.arrival)))
        """The chance of each pair of an input and an output."""

    def by_direction(self, epochs: list[PlannedEpoch], epoch_of: Ints, training: Mask) -> Floats:
        """Like `by_timing`, with odds that are learnt from the `training` packets."""
        first_row = np.cumsum([0, *(len(epoch.roots) for epoch in epochs)])
        number = epoch_of[:, None]
        rows = first_row[number] + np.array([e.row for e in epochs])[number, self._trace.stops]
        apart = np.nan_to_num(np.concatenate([_links_apart(epoch) for epoch in epochs]))
        return self.by_bends(apart, rows, training)

    def by_bends(self, apart: Floats, rows: Ints, training: Mask) -> Floats:
        """The same for any network. Each stop has one of the `rows` of `apart`, which holds the
        fewest links from there to each node."""
        shapes = self._shapes(apart, rows)
        seen = training[self._pairs.leaving // self._trace.stops.shape[1]]
        true, expected = _count_shapes(self._pairs, shapes, seen, self.by_timing)
        return self._weigh(((true + _UNSEEN) / (expected + _UNSEEN))[shapes])

    def linked(self, chances: Floats, targets: Ints) -> Floats:
        """1 for each packet whose sender is named, and a fair part of 1 where suspects tie."""
        ends, rows = self._trace.stops[targets] - len(self._corrupt), np.arange(len(targets))
        beliefs = self.beliefs(chances, targets)
        beliefs[rows, ends[:, -1]] = -1  # Nobody writes to themselves.
        named = beliefs >= beliefs.max(axis=1, keepdims=True)
        return np.asarray(named[rows, ends[:, 0]] / named.sum(axis=1))

    def beliefs(self, chances: Floats, targets: Ints) -> Floats:
        """For each of the `targets`, the odds that each provider sent it."""
        stops, pairs, satellites = self._trace.stops, self._pairs, len(self._corrupt)
        width = stops.shape[1]
        chances = chances.astype(np.float32)
        if self._corrupt.any():
            each = np.diff(pairs.first)
            exposed = np.repeat(self._corrupt[stops.ravel()[pairs.leaving]], each)
            true = pairs.arriving[pairs.arrival] == np.repeat(pairs.leaving, each)
            chances[exposed] = true[exposed]
        step = csr_array((chances, pairs.arrival, pairs.first), (len(pairs.leaving),) * 2)
        # Row v: who sent the segment that leaves visit v, if it has passed so many mixes. What a
        # mix made itself looks back to the end of another packet, whose row stays 0.
        beliefs = np.zeros((stops.size, self._providers), np.float32)
        sent = np.flatnonzero(stops[:, 0] >= satellites)
        beliefs[sent * width, stops[sent, 0] - satellites] = 1
        # The observer knows how many mixes a path can have, but not how many this one has.
        mixes = self._trace.mixes
        lengths, last = set(mixes[mixes > 0].tolist()), targets * width + mixes[targets]
        total = np.zeros((len(targets), self._providers), np.float32)
        for length in range(1, max(lengths, default=0) + 1):
            beliefs[pairs.leaving] = step @ beliefs[pairs.arriving - 1]
            beliefs[sent * width] = 0
            if length in lengths:
                total += beliefs[last]
        return total

    def _weigh(self, odds: Floats) -> Floats:
        pairs = self._pairs
        _share_out(pairs.first, pairs.arrival, pairs.remaining, np.ones(len(pairs.arriving)), odds)
        return odds

    def _shapes(self, apart: Floats, rows: Ints) -> Ints:
        """A number for each pair: whether either end is on the ground, and the links wasted."""
        trace, satellites = self._trace, len(self._corrupt)
        stops, stop_at, width = trace.stops.ravel(), trace.stop_at.ravel(), trace.stops.shape[1]
        arriving, leaving = self._pairs.arriving, self._pairs.leaving
        before, after = stops[arriving - 1], stops[leaving + 1]
        row = rows.ravel()[arriving - 1]
        links = stop_at[arriving] - stop_at[arriving - 1], stop_at[leaving + 1] - stop_at[leaving]
        ground = 2 * _BENDS * (before >= satellites), _BENDS * (after >= satellites)
        ground[0][arriving % width == 0] = _OWN
        shapes = np.empty(len(self._pairs.arrival), np.uint8)
        _bend(self._pairs, apart.astype(np.int16), (row, after), links, ground, shapes)
        return shapes


def affordable_s(settings: Settings, providers: int, mixes: int) -> float:
    """How long a run the observer has room for, with some to spare."""
    visits_a_second = (
        providers * settings.traffic.rate + settings.mix.loop_rate
    ) * settings.typical_mixes
    pool = visits_a_second * settings.mix.delay_s / mixes + settings.mix.min_buffer - 1
    return 0.7 * _MAX_PAIRS / (visits_a_second * _POOLS_BACK * (pool + 3))


def _links_apart(epoch: PlannedEpoch) -> Floats:
    """The fewest links from each root to each node."""
    satellites = epoch.plan.satellites
    on_ground = np.array(epoch.roots) >= satellites
    links = along_routes(epoch.trees, np.ones(1)) + on_ground[:, None]
    contacts = epoch.trees[on_ground] == np.arange(satellites)
    down = [np.fmin.reduce(links[:, seen], axis=1, initial=np.nan) + 1 for seen in contacts]
    return np.column_stack([links, *down])


def _pairs(trace: Trace, visits: Visits) -> _Pairs:
    by_mix = np.argsort(visits.mix, kind="stable")
    # A visit is known by its flat index in the trace, so the one before it is one less.
    visit = (visits.packet.astype(np.int64) * trace.stops.shape[1] + visits.stop)[by_mix]
    leaves = visits.leaves[by_mix]
    # Every pool ends empty, so one running count serves all the mixes in turn.
    arrived = np.cumsum(~leaves)[leaves]
    remaining = arrived - np.arange(1, len(arrived) + 1)
    since_empty = np.maximum.accumulate(np.append(0, arrived * (remaining == 0)))[:-1]
    counts = np.minimum(arrived - since_empty, _POOLS_BACK * (remaining + 3))
    first = np.append(0, np.cumsum(counts))
    if first[-1] > _MAX_PAIRS:
        raise InputError("the pools are too full for lab.observer: shorten lab.seconds")
    first = first.astype(np.int32)
    arrival = np.arange(first[-1], dtype=np.int32)
    arrival += np.repeat((arrived - first[1:]).astype(np.int32), counts)
    return _Pairs(visit[~leaves], visit[leaves], first, arrival, remaining)


@compiled
def _bend(
    pairs: _Pairs, apart: Ints, ends: _Sides, links: _Sides, ground: _Sides, shapes: Ints
) -> None:
    for departure in range(len(pairs.leaving)):
        for pair in range(pairs.first[departure], pairs.first[departure + 1]):
            arrival = pairs.arrival[pair]
            wasted = links[0][arrival] + links[1][departure]
            wasted -= apart[ends[0][arrival], ends[1][departure]]
            shape = min(max(wasted, 0), _BENDS - 1) + ground[0][arrival] + ground[1][departure]
            shapes[pair] = min(shape, _OWN)


@compiled
def _count_shapes(pairs: _Pairs, shapes: Ints, seen: Mask, chances: Floats) -> Floats:
    """Over the departures `seen`, how often each shape was the true one, and was expected to be."""
    counts = np.zeros((2, _OWN + 1))
    for departure in np.flatnonzero(seen):
        for pair in range(pairs.first[departure], pairs.first[departure + 1]):
            counts[0, shapes[pair]] += (
                pairs.arriving[pairs.arrival[pair]] == pairs.leaving[departure]
            )
            counts[1, shapes[pair]] += chances[pair]
    return counts


@compiled
def _share_out(first: Ints, arrival: Ints, remaining: Ints, present: Floats, odds: Floats) -> None:
    """Turns `odds` into chances, departure by departure, tracking who may still be `present`."""
    for departure in range(len(remaining)):
        pairs = range(first[departure], first[departure + 1])
        total = left = 0.0
        for pair in pairs:
            odds[pair] *= present[arrival[pair]]
            total += odds[pair]
        for pair in pairs:
            odds[pair] /= total
            present[arrival[pair]] = max(present[arrival[pair]] - odds[pair], 1e-12)
            left += present[arrival[pair]]
        for pair in pairs:
            present[arrival[pair]] = min(present[arrival[pair]] * remaining[departure] / left, 1)
