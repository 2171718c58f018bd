"""Statistical disclosure: adds up the per-packet observer's odds over a whole conversation."""

from collections.abc import Sequence

import numpy as np

from ._arrays import Floats, Ints, Mask
from ._observer import Observer
from ._scenario import Scenario
from ._trace import Fate, Trace, Visits
from ._traffic import epoch_numbers
from ._world import PlannedEpoch

_DOUBT = 0.1  # Of the odds of a guess, kept for everyone, so that no one packet rules anyone out.


class Odds:
    """Who sent each packet that reached a provider, as the observer sees it.

    Providers are numbered from 0 here.
    """

    def __init__(self, scenario: Scenario, epochs: list[PlannedEpoch], trace: Trace) -> None:
        satellites, sent_s = epochs[0].plan.satellites, trace.traffic.sent_s
        self.providers = providers = len(epochs[0].row) - satellites
        arrived = np.flatnonzero((trace.fate == Fate.ARRIVED) & (trace.stops[:, -1] >= satellites))
        self.traffic = trace.traffic.select(arrived)
        self._arrived_s = trace.in_s[arrived, -1]
        self._source = self.traffic.source - satellites
        self._destination = self.traffic.destination - satellites

        observer = Observer(trace, Visits.of(trace), np.zeros(satellites, bool), providers)
        # How paths bend is no secret, and says nothing of which pairs talk.
        everything = np.ones(len(sent_s), bool)
        chances = observer.by_direction(epochs, epoch_numbers(scenario, sent_s), everything)
        odds = observer.beliefs(chances, arrived)
        self._odds = odds / np.maximum(odds.sum(axis=1, keepdims=True), np.finfo(odds.dtype).tiny)

        # Where a provider is makes it a likelier suspect at some places than at others.
        self._unusual = np.log(self._odds + _DOUBT / providers)
        for provider in np.unique(self._destination):
            here = self._destination == provider
            logs = self._unusual[here]
            self._unusual[here] = (logs - logs.mean(axis=0)) / (logs.std(axis=0) + _DOUBT)

    def between(self, source: int, destinations: Sequence[int] | Ints) -> Mask:
        return np.asarray((self._source == source) & np.isin(self._destination, destinations))

    def against(self, packets: Ints) -> Floats:
        """For each provider, how much it looks like the sender of all of `packets`."""
        return np.asarray(self._unusual[packets].sum(axis=0))

    def disclosure(self, window_s: float) -> Floats:
        """For each two providers, the packets thought to have passed between them, beyond what
        their totals explain."""
        seen = self._arrived_s < window_s
        destination = self._destination[seen]
        flow = np.array([np.bincount(destination, by, self.providers) for by in self._odds[seen].T])
        flow = flow + flow.T.astype(float)
        np.fill_diagonal(flow, np.nan)  # Loops.
        usual = np.nanmean(flow, axis=0)
        return np.asarray(flow - usual - usual[:, None] + usual.mean())
