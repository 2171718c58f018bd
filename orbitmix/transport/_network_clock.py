"""How far our clock is ahead of a peer's that tells us the time, such as the emulator's."""

from collections import deque

_READINGS = 8
_MOST_S = 15.0  # Further apart than this, nothing else works either.


class NetworkClock:
    def __init__(self) -> None:
        self._readings: deque[float] = deque(maxlen=_READINGS)
        self.latest_s = 0.0
        self._ahead_s = 0.0

    def compare(self, ours_s: float, theirs_s: float) -> None:
        """A reading comes late and never early, so the least of the last few is the best."""
        self.latest_s = ours_s - theirs_s
        self._readings.append(self.latest_s)
        self._ahead_s = max(-_MOST_S, min(*self._readings, _MOST_S))

    def ahead_s(self) -> float:
        return self._ahead_s
