"""How much of its recent work a daemon did late, which tells a slow machine from a bad network."""

from collections import deque
from statistics import median

from orbitmix.transport import Scheduler

_SECONDS = 10
_LEAST_PACKETS = 100  # Or else one late packet would be a large share.


class Lateness:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._due_s = scheduler.now_s
        self._lags_s: deque[float] = deque([0.0] * _SECONDS, maxlen=_SECONDS)
        self._marks: deque[tuple[int, int]] = deque([(0, 0)], maxlen=_SECONDS + 1)

    def mark(self) -> None:
        """To be called on a beat of one second, which starts as this is made."""
        counters, lag_s = self._scheduler.counters, max(0, self._scheduler.now_s - self._due_s)
        self._lags_s.append(lag_s)
        self._due_s += 1 + lag_s // 1
        missed = counters["slots_missed"]
        late = counters["late"] + counters["dropped_overdue"] + missed
        self._marks.append((late, counters["link_sent"] + missed))

    def gauges(self) -> dict[str, float]:
        (late_before, due_before), (late, due) = self._marks[0], self._marks[-1]
        share = (late - late_before) / max(due - due_before, _LEAST_PACKETS)
        return {"late_share": min(share, 1), "lag_s": median(self._lags_s)} if due else {}
