"""When a sender's slots come, of what kind they are, and where they go.

This is drawn from a random source and the settings alone, so it is the same whatever there is to
send. The daemons and the lab both take their traffic from here.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from random import Random

from orbitmix.mixing import DELAY_CAP_IN_MEANS
from orbitmix.settings import Settings

_LEAST_ANSWER_DELAY_S = 0.02  # Time to store a message, so that the answer can say so.


class SlotKind(Enum):
    LOOP = auto()
    ONE_WAY = auto()
    ROUND_TRIP = auto()


class SlotSchedule:
    def __init__(
        self, settings: Settings, far_ends: Sequence[int], rate: float, rng: Random
    ) -> None:
        """`rate` counts packets a second, the answers that round trips draw included."""
        self._settings = settings
        self.set_rate(rate)
        self._rng = rng
        self._rounds: dict[SlotKind, Iterator[int]] = {
            kind: _shuffled_rounds(far_ends, rng) for kind in SlotKind if kind != SlotKind.LOOP
        }

    def set_rate(self, rate: float) -> None:
        traffic = self._settings.traffic
        self.rate = rate
        self.slot_rate = own_slot_rate(self._settings, rate)
        self.loop_rate = rate * traffic.loop_share * traffic.cover

    def gap_s(self) -> float:
        """The time from one slot to the next."""
        return self._rng.expovariate(self.slot_rate)

    def kind(self) -> SlotKind:
        return SlotKind.LOOP if self.is_loop() else self.trip_kind()

    def is_loop(self) -> bool:
        return self._rng.random() * self.slot_rate < self.loop_rate

    def trip_kind(self) -> SlotKind:
        """Of a slot that is no loop."""
        if self._settings.traffic.unlinkable and self._rng.random() < 0.5:
            return SlotKind.ROUND_TRIP
        return SlotKind.ONE_WAY

    def far_end(self, kind: SlotKind) -> int:
        return next(self._rounds[kind])

    def answer_delay_s(self) -> float:
        """How long a far end holds a round trip before it answers, as a mix would."""
        in_means = min(self._rng.expovariate(1.0), DELAY_CAP_IN_MEANS)
        return _LEAST_ANSWER_DELAY_S + in_means * self._settings.mix.delay_s


def own_slot_rate(settings: Settings, rate: float) -> float:
    """Slots a second. One-way slots, round trips and answers share what loops leave of `rate`."""
    return rate - _rate_of_each_kind(settings, rate) * settings.traffic.unlinkable


def round_s(settings: Settings, far_ends: int, rate: float) -> float:
    """How long slots of one kind take, on average, to visit every far end once."""
    return far_ends / _rate_of_each_kind(settings, rate)


def _rate_of_each_kind(settings: Settings, rate: float) -> float:
    return rate * (1 - settings.traffic.loop_share) / 3


def _shuffled_rounds(far_ends: Sequence[int], rng: Random) -> Iterator[int]:
    """The sender's own provider has its turn too. Otherwise it would be the one place where none
    of a long message was parked, and whoever collected the message could name it."""
    while True:
        yield from rng.sample(far_ends, len(far_ends))
