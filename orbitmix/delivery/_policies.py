"""Slot policies: when a sender sends, where, and what kind of packet. One class for each design.

A policy that is not given the `Queues` cannot let messages show on a link. The daemons and the lab
both take their traffic from here.
"""

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence
from random import Random
from typing import NamedTuple, Protocol

from orbitmix.mixing import Exponential
from orbitmix.settings import Settings

_LEAST_ANSWER_DELAY_S = 0.02  # Time to store a message, so that the answer can say so.
_ROUND_TRIP_COVER = 0.2  # The share of Loopix's slots that are round trips if nothing is waiting,
_LEAST_ROUND_TRIP_COVER = 0.02  # and whatever is.
_LEAST_REVISIT_S = 1.0  # Their answers take slots, so a fast sender makes no more than it needs.


class Destination(NamedTuple):
    far_end: int
    round_trip: bool


class Queues(Protocol):
    def wishes(self) -> Iterator[Destination]:
        """Where the waiting messages would go now, in a random order."""


class SlotPolicy:
    """Poisson slots, some of them loops, that visit all far ends in turn."""

    answers_wait_for_slots = False
    """Otherwise an answer leaves after its drawn delay, in addition to the slots."""
    uplinks_avoided = 0
    """A packet keeps off the uplinks of so many before it."""

    def __init__(
        self, settings: Settings, far_ends: Sequence[int], rate: float, rng: Random
    ) -> None:
        self.settings = settings
        self.rate = rate
        """Packets a second, the answers that round trips draw included."""
        self.rng = rng
        self._turns = [_shuffled_turns(far_ends, rng) for _ in ("one way", "round trip")]

    def set_rate(self, rate: float) -> None:
        self.rate = rate

    @property
    def slot_rate(self) -> float:
        return self.rate

    @property
    def loop_rate(self) -> float:
        return self.rate * self.settings.traffic.loop_share

    @property
    def precompute_rate(self) -> float:
        """How many packets a second can be made ahead of their slots."""
        return 0

    def gap_s(self) -> float:
        """The time from one slot to the next."""
        return self.rng.expovariate(self.slot_rate)

    def is_loop(self) -> bool:
        return self.rng.random() * self.slot_rate < self.loop_rate

    def is_round_trip(self) -> bool:
        return False

    def wishes(self) -> Iterable[Destination]:
        """Where messages send a slot that is no loop. The first that has a route gets it."""
        return ()

    def destination(self) -> Destination | None:
        """Where a slot goes that is no loop, and that no wish has taken. None leaves it empty."""
        round_trip = self.is_round_trip()
        return Destination(next(self._turns[round_trip]), round_trip)

    def answer_delay_s(self) -> float:
        """How long a far end holds a round trip before it answers, as a mix would."""
        return _LEAST_ANSWER_DELAY_S + Exponential.draw_delay_s(self.settings.mix.delay_s, self.rng)


class Strict(SlotPolicy):
    """Every slot is drawn with no regard to messages, which ride in those that suit them.

    One-way slots, round trips and answers share equally what loops leave of the rate.
    """

    @property
    def slot_rate(self) -> float:
        return self.rate - _rate_of_each_kind(self.settings, self.rate)

    @property
    def precompute_rate(self) -> float:
        return self.slot_rate - self.loop_rate

    def is_round_trip(self) -> bool:
        return self.rng.random() < 0.5


class Loopix(SlotPolicy):
    """Whatever is waiting replaces any cover but a loop, and chooses where the packet goes."""

    answers_wait_for_slots = True
    uplinks_avoided = 2  # Or a run of packets to one far end would show by its varied uplinks.

    def __init__(
        self, settings: Settings, far_ends: Sequence[int], rate: float, rng: Random, queues: Queues
    ) -> None:
        super().__init__(settings, far_ends, rate, rng)
        self._queues = queues
        self._far_ends = len(far_ends)

    def wishes(self) -> Iterable[Destination]:
        """Some cover is round trips, which bring boards and show that a far end is up. Otherwise
        a sender would have to ask, and the far end would know who is asking."""
        draw = self.rng.random()
        share = min(_ROUND_TRIP_COVER, self._far_ends / (_LEAST_REVISIT_S * self.rate))
        if draw >= share or not self.settings.traffic.cover:
            return self._queues.wishes()
        cover = [Destination(next(self._turns[True]), True)]
        waiting = self._queues.wishes() if draw >= _LEAST_ROUND_TRIP_COVER else ()
        return itertools.chain(waiting, cover)


class NoCover(Loopix):
    """A slot with nothing to carry stays empty."""

    uplinks_avoided = 0

    @property
    def loop_rate(self) -> float:
        return 0

    def destination(self) -> None:
        return None


class Rounds(SlotPolicy):
    """One slot in every round, each with an answer. All senders' turns begin together."""

    def __init__(
        self, settings: Settings, far_ends: Sequence[int], rate: float, rng: Random
    ) -> None:
        super().__init__(settings, far_ends, rate, rng)
        self._far_ends = far_ends
        self._turn = 0
        self._unvisited: list[int] = []
        self._last_chain: dict[int, int] = {}

    def far_end(self, number: int, chain: int, listed: Container[int]) -> int:
        """For round `number`. If it can be, one that was last reached by another chain, so that a
        stripe's chunks travel apart. At least one far end must be `listed`."""
        turn = number // len(self._far_ends)
        if turn != self._turn or not any(end in listed for end in self._unvisited):
            self._turn, self._unvisited = turn, self.rng.sample(self._far_ends, len(self._far_ends))
        able = [end for end in self._unvisited if end in listed]
        far_end = next((end for end in able if self._last_chain.get(end) != chain), able[0])
        self._unvisited.remove(far_end)
        self._last_chain[far_end] = chain
        return far_end


def built_in_policy(
    settings: Settings, far_ends: Sequence[int], rate: float, rng: Random, queues: Queues
) -> SlotPolicy:
    if settings.traffic.unlinkable:
        return Strict(settings, far_ends, rate, rng)
    return (Loopix if settings.traffic.cover else NoCover)(settings, far_ends, rate, rng, queues)


def own_slot_rate(settings: Settings, rate: float) -> float:
    """The slots a second of a sender that has `rate`."""
    if settings.in_rounds:
        return rate / 2
    return rate - _rate_of_each_kind(settings, rate) * settings.traffic.unlinkable


def cycle_s(settings: Settings, far_ends: int, rate: float) -> float:
    """How long strict slots of one kind take, on average, to visit every far end once."""
    return far_ends / _rate_of_each_kind(settings, rate)


def _rate_of_each_kind(settings: Settings, rate: float) -> float:
    return rate / 4 if settings.in_rounds else rate * (1 - settings.traffic.loop_share) / 3


def _shuffled_turns(far_ends: Sequence[int], rng: Random) -> Iterator[int]:
    """The sender's own provider has its turn too. Otherwise it would be the one place where none
    of a long message was parked, and whoever collected the message could name it."""
    while True:
        yield from rng.sample(far_ends, len(far_ends))
