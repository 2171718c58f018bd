"""Who sent a packet, to the provider that receives it, the observer and some corrupt mixes.

None of them drops or delays anything. The observer is told each packet's way from one mix to the
next, which it could follow by timing, since the satellites between delay nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from orbitmix.simulation.journeys import NEVER, Journeys

from ..model import Observer, Trace, Visits

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

WARM_UP_S = 3.0
_LAST_POOLS_S = 2.0  # At the end of a run they hold packets whose way on is not known.
_DOUBT = 0.03  # Of the odds of a guess, kept for everyone: the observer's odds are not exact.
_ABSENT = NEVER - 1


class Clues(NamedTuple):
    """A row for each packet that is known to be real. Providers are numbered from 0."""

    sender: Ints
    recipient: Ints
    """`NEVER` for a chunk that did not come, which is a clue too."""
    log_odds: Floats
    """That each provider sent it."""


class Timing:
    """For Poisson mixing: the lab's observer, which weighs the times and the bends of a path."""

    def __init__(self, journeys: Journeys, *, any_packet: bool) -> None:
        """Where messages cannot change the schedule, `any_packet` can stand for a chunk."""
        self._journeys = journeys
        stops, satellites = journeys.stops, journeys.satellites
        stop_at, sent_s = journeys.links.cumsum(axis=1), journeys.out_s[:, 0]
        unread: Any = None  # The observer is told neither what was sent nor its fate.
        self._trace = Trace(unread, stops, stop_at, journeys.in_s, journeys.out_s, unread)
        self._visits = Visits.of(self._trace)
        self.mixes = np.unique(self._visits.mix).astype(np.int64)
        between = (stops[:, [0, -1]] >= satellites).all(axis=1) & (stops[:, 0] != stops[:, -1])
        left_s = np.nanmax(journeys.out_s, axis=1)
        in_time = (sent_s > WARM_UP_S) & (left_s < sent_s.max() - _LAST_POOLS_S)
        self._known = np.flatnonzero(between & in_time & (journeys.has_chunk | any_packet))
        # How paths bend is no secret: the observer could learn it from a simulation of its own.
        everything = np.ones(len(stops), bool)
        self._chances = self._observer(np.zeros(satellites, bool)).by_bends(
            _links_apart(journeys), stops, everything
        )

    def clues(self, corrupt: Mask) -> Clues:
        journeys = self._journeys
        sender, recipient = journeys.stops[self._known][:, [0, -1]].T - journeys.satellites
        odds = self._observer(corrupt).beliefs(self._chances, self._known).astype(float)
        odds /= np.maximum(odds.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return Clues(sender, recipient, np.log(odds + _DOUBT / journeys.providers))

    def _observer(self, corrupt: Mask) -> Observer:
        return Observer(self._trace, self._visits, corrupt, self._journeys.providers)


def _links_apart(journeys: Journeys) -> Floats:
    """The fewest links between any two stops, by the segments that were seen."""
    nodes, stops = journeys.satellites + journeys.providers, journeys.stops
    seen, real = np.full((nodes, nodes), math.inf), journeys.links[:, 1:] > 0
    np.minimum.at(seen, (stops[:, :-1][real], stops[:, 1:][real]), journeys.links[:, 1:][real])
    seen = np.minimum(seen, seen.T)
    in_orbit = seen.copy()
    in_orbit[journeys.satellites :] = math.inf  # No route passes through a provider.
    apart = shortest_path(csgraph_from_dense(in_orbit, null_value=math.inf))
    for provider in range(journeys.satellites, nodes):
        apart[provider] = (seen[provider][:, None] + apart).min(axis=0)
    return np.asarray(np.nan_to_num(apart, posinf=0))


class Intersection:
    """For rounds. An honest mix hides a packet among all senders who fared alike in its round.

    A sender stands out if it missed the round, if its packet was lost or late before that mix, or
    if its answer was lost or read in a later round than others. Three things favour the attacker.
    Every packet stands for a chunk. It knows the round of each, even of one that is parked or
    never comes. And it learns when the true sender read the answer, as if each made it react.
    """

    def __init__(self, journeys: Journeys) -> None:
        sent_s, closed = journeys.out_s[:, 0], journeys.round != NEVER
        # Only whole rounds: all of a round's packets are made at about the same time.
        until_s = sent_s[~closed & (sent_s > WARM_UP_S)].min(initial=math.inf)
        numbers = journeys.round[closed & (sent_s > WARM_UP_S) & (sent_s < until_s)]
        numbers = np.unique(numbers)[1:-1]
        own = np.flatnonzero(np.isin(journeys.round, numbers))
        cell = np.searchsorted(numbers, journeys.round[own]), journeys.stops[own, 0]
        cell = cell[0], cell[1] - journeys.satellites
        shape, length = (len(numbers), journeys.providers), journeys.stops.shape[1] - 2

        self._left = np.zeros((*shape, length), bool)  # By round, sender and place in the chain.
        self._left[cell] = ~np.isnan(journeys.out_s[own, 1:-1])
        self._answered, self._recipient = np.full((2, *shape), NEVER)
        self._answered[cell] = journeys.answered[own]
        through = self._left[cell][:, -1]
        self._recipient[cell] = np.where(through, journeys.stops[own, -1] - journeys.satellites, -1)
        self._chain = np.zeros((len(numbers), length), np.int64)
        farthest_last = np.argsort(self._left[cell].sum(axis=1), kind="stable")
        self._chain[cell[0][farthest_last]] = journeys.stops[own[farthest_last], 1:-1]
        self.mixes = np.unique(self._chain)

    def clues(self, corrupt: Mask) -> Clues:
        fates = self._fates(corrupt)
        rounds, senders = fates.shape
        alike = (fates[:, :, None] == fates[:, None, :]).reshape(-1, senders)
        sender = np.tile(np.arange(senders), rounds)
        return Clues(sender, self._recipient.ravel(), np.where(alike, 0.0, -math.inf))

    def standing_out(self, corrupt: Mask) -> Mask:
        """By round and sender: whether it fared otherwise than most."""
        fates = self._fates(corrupt)
        company = (fates[:, :, None] == fates[:, None, :]).sum(axis=2)
        usual = np.take_along_axis(fates, company.argmax(axis=1, keepdims=True), axis=1)
        return np.asarray(fates != usual)

    def _fates(self, corrupt: Mask) -> Ints:
        honest = ~corrupt[self._chain]
        rounds, senders = self._answered.shape
        hidden = self._left[np.arange(rounds), :, honest.argmax(axis=1)]
        fates = np.where(hidden, self._answered, _ABSENT)
        return np.where(honest.any(axis=1, keepdims=True), fates, np.arange(senders))
