"""When the rounds are. They are numbered from the Unix epoch, and go to the chains in turn."""

import math
from collections.abc import Callable

from orbitmix.packet import MAX_DELAY_S, TICKS_PER_S
from orbitmix.settings import Settings

LATEST_S = 7.5
"""How long after its set time a round may still leave a chain's last mix."""
ANSWER_WAIT_S = 3.0
"""How long a mix waits for answers that do not come, for each hop ahead of it."""
_CELLS_OF_SLACK = 3
_SPARE_S = 0.4
_NAMES = int(MAX_DELAY_S * TICKS_PER_S)


class Timetable:
    def __init__(self, settings: Settings, ahead_s: Callable[[], float]) -> None:
        """`ahead_s` says how far our clock is ahead of the network's. All times here are ours."""
        self.gap_s = 2 / settings.sender_rate  # Each packet draws an answer.
        self.stage_s = settings.mix.delay_s
        """How long a round has to get from one hop to the next."""
        self.cells_s = _CELLS_OF_SLACK / settings.client.exchange_rate
        """How long a packet has between a client and its provider."""
        by_cell_s = self.cells_s * (settings.client.routing == "client")
        mixes = settings.paths.fewest_mixes
        self._way_home_s = self.stage_s + 2 * by_cell_s + _SPARE_S
        self.round_trip_s = (2 * mixes + 1) * self.stage_s + self._way_home_s
        self.answer_rounds = self.rounds_in(self.round_trip_s)
        """Senders look for an answer after so many rounds, and after twice as many, and so on."""
        self._ahead_s = ahead_s

    def rounds_in(self, seconds: float) -> int:
        """Rounded up, but not for an error in the last digit."""
        return math.ceil(round(seconds / self.gap_s, 6))

    def starts_s(self, number: int) -> float:
        """When a round's packets leave their providers."""
        return number * self.gap_s + self._ahead_s()

    def network_s(self, number: int) -> float:
        """The same by the network's clock, which decides a round's epoch."""
        return number * self.gap_s

    def at(self, time_s: float) -> int:
        """The latest round to have started."""
        return int((time_s - self._ahead_s()) // self.gap_s)

    def answers_leave_s(self, number: int, ready_s: float) -> float:
        """From the first mix: never so shortly before senders look that only the near ones would
        find theirs. A far end can choose `ready_s`, and see how soon its correspondent reacts."""
        every_s = self.answer_rounds * self.gap_s
        to_look_s = (self.starts_s(number) - ready_s) % every_s
        return ready_s + to_look_s * (to_look_s < self._way_home_s)

    @staticmethod
    def name_of(number: int) -> float:
        """A header names its round in the field that otherwise holds a delay."""
        return number % _NAMES / TICKS_PER_S

    def named(self, name: float, now_s: float) -> int:
        """Of the rounds with that name, the nearest."""
        current = self.at(now_s)
        return current + (round(name * TICKS_PER_S) - current + _NAMES // 2) % _NAMES - _NAMES // 2
