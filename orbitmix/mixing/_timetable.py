"""When the rounds are. They are numbered from the Unix epoch, and go to the chains in turn."""

from collections.abc import Callable

from orbitmix.packet import MAX_DELAY_S, TICKS_PER_S
from orbitmix.settings import Settings

LATEST_S = 4.0
"""How long after its set time a round may still leave a mix."""
ANSWER_WAIT_S = 1.5
"""How long a mix waits for answers that do not come, for each hop ahead of it."""
_NAMES = int(MAX_DELAY_S * TICKS_PER_S)


class Timetable:
    def __init__(self, settings: Settings, ahead_s: Callable[[], float]) -> None:
        """`ahead_s` says how far our clock is ahead of the network's. All times here are ours."""
        self.gap_s = 2 / settings.sender_rate  # Each packet draws an answer.
        self.stage_s = settings.mix.delay_s
        """How long a round has to get from one hop to the next."""
        self._ahead_s = ahead_s

    def starts_s(self, number: int) -> float:
        """When a round's packets leave their providers."""
        return number * self.gap_s + self._ahead_s()

    def network_s(self, number: int) -> float:
        """The same by the network's clock, which decides a round's epoch."""
        return number * self.gap_s

    def at(self, time_s: float) -> int:
        """The latest round to have started."""
        return int((time_s - self._ahead_s()) // self.gap_s)

    @staticmethod
    def name_of(number: int) -> float:
        """A header names its round in the field that otherwise holds a delay."""
        return number % _NAMES / TICKS_PER_S

    def named(self, name: float, now_s: float) -> int:
        """Of the rounds with that name, the nearest."""
        current = self.at(now_s)
        return current + (round(name * TICKS_PER_S) - current + _NAMES // 2) % _NAMES - _NAMES // 2
