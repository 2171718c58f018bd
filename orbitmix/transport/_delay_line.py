"""Datagrams that wait for their time to be sent."""

import math
from collections import Counter
from heapq import heappop, heappush

from ._timing import LATE_S, OVERDUE_S

Address = tuple[str, int]
Datagram = tuple[int, bytes, Address]
"""The local port to send from, the bytes, and where to."""


class DelayLine:
    def __init__(self, most_packets: int, counters: Counter[str]) -> None:
        self._most_packets = most_packets
        self._counters = counters
        self._heap: list[tuple[float, int, Datagram, bool]] = []
        self._order = 0

    def hold_packet(self, when_s: float, datagram: Datagram) -> None:
        """For as long as it would be on its link."""
        if len(self._heap) >= self._most_packets:
            self._counters["dropped_queue_full"] += 1
            return
        self._order = order = self._order + 1
        heappush(self._heap, (when_s, order, datagram, True))

    def hold_control(self, when_s: float, datagram: Datagram) -> None:
        """It is never counted as late, nor dropped."""
        self._order += 1
        heappush(self._heap, (when_s, self._order, datagram, False))

    def next_s(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def release(self, now_s: float, early_s: float, into: list[Datagram]) -> None:
        """Lets go of those that are due within `early_s`."""
        heap, until_s = self._heap, now_s + early_s
        while heap and heap[0][0] <= until_s:
            due_s, _, datagram, is_packet = heappop(heap)
            if is_packet and now_s - due_s > LATE_S:
                if now_s - due_s > OVERDUE_S:
                    self._counters["dropped_overdue"] += 1
                    continue
                self._counters["late"] += 1
            into.append(datagram)
