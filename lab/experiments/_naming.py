"""How well the clues name the sender of one packet, and of a conversation of many."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, softmax
from scipy.stats import rankdata

from orbitmix.settings import Settings
from orbitmix.simulation.journeys import NEVER, Journeys

from ._suspects import Clues, Floats, Intersection, Ints, Mask, Timing

LINKED = 0.75
"""The area under the ROC curve from which a pair counts as linked."""
CORRUPT_SHARE = 0.1
_ADVERSARIES = 12
_ROUNDS_OF_ONE_EVENT = 10
_LEAST_CONVERSATIONS = 400  # For each adversary and length.


class Naming(NamedTuple):
    named: float
    """The share of known packets whose sender is the likeliest suspect."""
    areas: dict[int, float]
    """By the number of chunks, as far as the run has enough."""

    @property
    def chunks_until_linked(self) -> float:
        """NaN if no conversation was long enough. Between two lengths it is interpolated."""
        lengths, areas = list(self.areas), list(self.areas.values())
        at = next((at for at, area in enumerate(areas) if area >= LINKED), None)
        if at is None:
            return math.nan
        pair = slice(max(at - 1, 0), at + 1)
        return float(np.interp(LINKED, areas[pair], lengths[pair]))


class ResidualLoss(NamedTuple):
    """How often a sender fared otherwise than the rest of its round."""

    packets: int
    out_of: int
    most: float
    """The share of packets is below this, with 95% confidence."""

    @property
    def chunks_at_least(self) -> float:
        """Until a pair is linked, were losses independent, which tells the attacker most.

        A writer and a suspect from another trial tie until that suspect stands out, or either
        trial's writer does. So the area is 1 - exp(-3 q n) / 2 after n chunks, at a loss of q.
        """
        return -math.log(2 * (1 - LINKED)) / (3 * self.most)


def name_senders(
    journeys: Journeys, settings: Settings, lengths: Sequence[int], share: float = CORRUPT_SHARE
) -> Naming:
    """Averaged over adversaries, each of which has another `share` of the mixes."""
    attack: Timing | Intersection
    if settings.in_rounds:
        attack = Intersection(journeys)
    else:
        attack = Timing(journeys, any_packet=settings.traffic.unlinkable)
    rng = np.random.default_rng(0)
    named, beliefs = [], {length: list[tuple[Floats, Floats]]() for length in lengths}
    for corrupt in _adversaries(attack.mixes, journeys.satellites, share):
        clues = attack.clues(corrupt)
        named.append(_named(clues))
        conversations = _conversations(clues, parked=settings.in_rounds)
        for length, found in beliefs.items():
            enough = [rows for rows in conversations if len(rows) >= length]
            if 2 * len(enough) > len(conversations):
                found.append(_beliefs(clues, enough, length, rng))
    areas = {length: _area(found) for length, found in beliefs.items() if found}
    return Naming(float(np.mean(named)), areas)


def residual_loss(journeys: Journeys) -> ResidualLoss:
    """In rounds. What stands out to any of the adversaries counts."""
    attack = Intersection(journeys)
    adversaries = _adversaries(attack.mixes, journeys.satellites, CORRUPT_SHARE)
    stood_out = np.any([attack.standing_out(corrupt) for corrupt in adversaries], axis=0)
    # One cause may hit many packets, so those of nearby rounds are taken for one event.
    rounds = np.flatnonzero(stood_out.any(axis=1))
    events = len(np.unique(rounds // _ROUNDS_OF_ONE_EVENT))
    each = stood_out.sum() / events if events else 1
    most = gammaincinv(events + 1, 0.95) * each / stood_out.size
    return ResidualLoss(int(stood_out.sum()), stood_out.size, float(most))


def _adversaries(mixes: Ints, satellites: int, share: float) -> Iterator[Mask]:
    """Which satellites each one has."""
    rng = np.random.default_rng(0)
    for _ in range(_ADVERSARIES):
        count = math.floor(share * len(mixes) + rng.random())
        yield np.isin(np.arange(satellites), rng.permutation(mixes)[:count])


def _named(clues: Clues) -> float:
    """Suspects that tie share the credit. The recipient's provider knows its own packets."""
    came = (clues.recipient != NEVER) & (clues.recipient != clues.sender)
    log_odds, rows = clues.log_odds[came], np.arange(came.sum())
    log_odds[rows, clues.recipient[came]] = -math.inf
    likeliest = log_odds == log_odds.max(axis=1, keepdims=True)
    return float(np.mean(likeliest[rows, clues.sender[came]] / likeliest.sum(axis=1)))


def _conversations(clues: Clues, *, parked: bool) -> list[Ints]:
    """The rows of each. If chunks are `parked`, they may have gone to any far end."""
    pairs = clues.sender * clues.log_odds.shape[1] + (0 if parked else clues.recipient)
    order = np.argsort(pairs, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1)


def _beliefs(
    clues: Clues, conversations: list[Ints], length: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The chance that the attacker gives each writer, and each other suspect. The chunks are drawn
    from the whole run, which tells more than as many in a row."""
    picks = conversations * math.ceil(_LEAST_CONVERSATIONS / len(conversations))
    log_odds = [clues.log_odds[rng.choice(rows, length, False)].sum(axis=0) for rows in picks]
    chances = softmax(log_odds, axis=1)
    is_writer = clues.sender[[rows[0] for rows in picks], None] == np.arange(chances.shape[1])
    return chances[is_writer], chances[~is_writer]


def _area(beliefs: list[tuple[Floats, Floats]]) -> float:
    writers, others = (np.concatenate(each) for each in zip(*beliefs, strict=True))
    ranks = rankdata(np.concatenate([writers, others]))[: len(writers)]
    return float((ranks.mean() - (len(writers) + 1) / 2) / len(others))
