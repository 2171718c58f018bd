"""Packets on each provider's uplinks and downlinks, second by second.

Counts need no paths. A packet is taken to arrive after its mixes' delays, and none is lost.
"""

import math

import numpy as np

from ._arrays import Floats, Ints
from ._scenario import Scenario
from ._traffic import Traffic

DOWNLINKS = slice(0, 2)
"""The features that say how busy the pair's two downlinks were."""


class LinkCounts:
    def __init__(
        self, scenario: Scenario, traffic: Traffic, providers: range, rng: np.random.Generator
    ) -> None:
        settings, bins = scenario.settings, math.ceil(scenario.lab.seconds)

        def arrivals_s(sent_s: Floats) -> Floats:
            return sent_s + rng.gamma(settings.typical_mixes, settings.mix.delay_s, len(sent_s))

        def count(nodes: Ints, times_s: Floats) -> Ints:
            cells = (nodes - providers.start) * bins + times_s.astype(np.int64)
            counts = np.bincount(cells[times_s < bins], minlength=len(providers) * bins)
            return counts.reshape(-1, bins)

        arrived_s, asked = arrivals_s(traffic.sent_s), traffic.round_trips
        answered_s = arrived_s[asked] + traffic.answer_delay_s[asked]
        self._up = count(traffic.source, traffic.sent_s)
        self._up += count(traffic.destination[asked], answered_s)
        self._down = count(traffic.destination, arrived_s)
        self._down += count(traffic.source[asked], arrivals_s(answered_s))

    def features(self, pairs: Ints, window_s: float) -> Floats:
        """A row for each pair: its four counts against the average provider's, and how the counts
        at one end move with those at the other, in the same second and in the next."""
        bins, (a, b) = math.ceil(window_s), pairs.T
        up, down = (each[:, :bins] - each[:, :bins].mean(axis=0) for each in (self._up, self._down))
        columns = [each.sum(axis=1)[end] for each in (down, up) for end in (a, b)]
        up, down = (each - each.mean(axis=1, keepdims=True) for each in (up, down))
        for first, then in (up, down), (down, down), (up, up):
            columns.append(np.sum(first[a] * then[b] + first[b] * then[a], axis=1))
            for one, other in (a, b), (b, a):
                columns.append(np.sum(first[one, :-1] * then[other, 1:], axis=1))
        return np.column_stack(columns)
