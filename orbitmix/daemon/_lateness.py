"""How much of its recent work a daemon did late, which tells a slow machine from a bad network."""

from collections import Counter, deque

_SECONDS = 10
_LEAST_PACKETS = 100  # Or else one late packet would be a large share.


class Lateness:
    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._marks: deque[tuple[int, int]] = deque([(0, 0)], maxlen=_SECONDS + 1)

    def mark(self) -> None:
        """To be called once a second."""
        counters = self._counters
        missed = counters["slots_missed"]
        late = counters["late"] + counters["dropped_overdue"] + missed
        self._marks.append((late, counters["link_sent"] + missed))

    def gauges(self) -> dict[str, float]:
        (late_before, due_before), (late, due) = self._marks[0], self._marks[-1]
        share = (late - late_before) / max(due - due_before, _LEAST_PACKETS)
        return {"late_share": min(share, 1)} if due else {}
