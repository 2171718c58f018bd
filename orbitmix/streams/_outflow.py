"""The sending half of a stream: cuts bytes into segments, and sends each until it is acknowledged.

There is no congestion control, since the slots leave whether they are filled or not. Packets
overtake one another by seconds, so only time tells that one is lost.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.msgpack import encode

from orbitmix.delivery import Pace
from orbitmix.errors import PeerError

from ._frames import FIRST_WINDOW, Ack, Data
from ._handshake import OVERHEAD_BYTES

_BUFFER_BYTES = 64 << 10, 2 << 20
_TAIL_IN_DETOURS = 0.7
_GAIN = 1 / 8
_BACKOFF, _MAX_BACKOFF = 1.2, 3.0
_SPARE_COPIES = 2
_SPARES_KEPT = 64
_DIRECT_FOR_EACH_LATE = 4


class Offer(NamedTuple):
    frame: Data
    urgent: bool


@dataclass
class _Unacked:
    data: bytes
    parks: bool
    first_s: float
    last_s: float
    repeats: int = 0
    copies: int = 0


class Outflow:
    def __init__(self, pace: Pace, window: int) -> None:
        self.ending = False
        """Nothing more will be written."""
        self._pace = pace
        self._window = window
        # The last bytes go direct, or they would still be parked when all the others had come.
        self._tail_bytes = _TAIL_IN_DETOURS * pace.detour_s * pace.direct_rate * pace.small_bytes
        self._buffer_bytes = round(
            min(max(3 * self._tail_bytes, _BUFFER_BYTES[0]), _BUFFER_BYTES[1])
        )
        self._tail_bytes = min(self._tail_bytes, self._buffer_bytes / 2)
        self._unsent = bytearray()
        self._unacked: dict[int, _Unacked] = {}  # Within the window, and in order.
        self._lost: deque[int] = deque()
        self._spares: deque[int] = deque(maxlen=_SPARES_KEPT)
        self._next = 0
        self._limit = FIRST_WINDOW
        self._ended = False
        self._small_credit = 1.0
        self._direct_owed = 0
        self._round_trip_s, self._spread_s = 1.5 * pace.trip_s, pace.trip_s / 4

    @property
    def room_bytes(self) -> int:
        return max(0, self._buffer_bytes - len(self._unsent))

    @property
    def complete(self) -> bool:
        """The other end has it all, and knows that there is no more."""
        return self._ended and not self._unacked

    def write(self, data: bytes) -> None:
        self._unsent += data

    def find_losses(self, now_s: float) -> None:
        timeout_s = self._round_trip_s + max(4 * self._spread_s, self._pace.trip_s / 2)
        self._lost.clear()
        for number, each in self._unacked.items():
            backoff = min(_BACKOFF ** min(each.repeats, 99), _MAX_BACKOFF)
            parked_s = 1.5 * self._pace.detour_s * (each.parks and not each.repeats)
            if now_s > each.last_s + timeout_s * backoff + parked_s:
                self._lost.append(number)

    def next(self, now_s: float, only_urgent: bool) -> Offer | None:
        """A segment that was lost, or else a new one. A write that fits one segment is urgent."""
        if self._lost and not only_urgent:
            number = self._lost.popleft()
            lost = self._unacked[number]
            lost.last_s, lost.repeats, lost.copies = now_s, lost.repeats + 1, 0
            self._spares.append(number)
            return Offer(Data(number, False, lost.data), False)
        oldest = next(iter(self._unacked), self._next)
        blocked = self._next >= min(self._limit, oldest + self._window)
        if blocked or self._ended or not (self._unsent or self.ending):
            return None
        header_bytes = OVERHEAD_BYTES + len(encode(Data(self._next, False, b""))) + 1
        urgent = len(self._unsent) + header_bytes <= self._pace.large_bytes
        if only_urgent and not urgent:
            return None
        size, parks = self._shape()
        data = bytes(self._unsent[: size - header_bytes])
        del self._unsent[: len(data)]
        self._ended = not data
        self._unacked[self._next] = _Unacked(data, parks, now_s, now_s)
        self._spares.append(self._next)
        self._next += 1
        return Offer(Data(self._next - 1, parks, data), urgent)

    def spare(self) -> Offer | None:
        """A copy of a recent segment, for a slot that would go empty. The faster copy counts."""
        while self._spares:
            number = self._spares.pop()
            if (each := self._unacked.get(number)) and each.copies < _SPARE_COPIES:
                each.copies += 1
                self._spares.appendleft(number)
                return Offer(Data(number, False, each.data), False)
        return None

    def acknowledge(self, ack: Ack, now_s: float) -> None:
        if ack.below > self._next:
            raise PeerError("bad_segment")
        self._limit = max(self._limit, ack.limit)
        beyond = int.from_bytes(ack.beyond, "little")
        for number in [n for n in self._unacked if n < ack.below or beyond >> n - ack.below & 1]:
            self._measure(self._unacked.pop(number), now_s)
        self._lost.clear()

    def _shape(self) -> tuple[int, bool]:
        """The next segment's size and whether it may be parked, in the mix that the slots have."""
        pace = self._pace
        parks = pace.parking_rate > 0 and len(self._unsent) > self._tail_bytes
        self._small_credit += pace.direct_rate / 2 / (pace.rate if parks else pace.direct_rate)
        if self._small_credit >= 1:
            self._small_credit -= 1
            return pace.small_bytes, False
        if self._direct_owed:
            self._direct_owed -= 1
            return pace.large_bytes, False
        return pace.large_bytes, parks

    def _measure(self, acked: _Unacked, now_s: float) -> None:
        """As in RFC 6298. A repeat counts only if the answer is too early to be the repeat's."""
        if acked.repeats and now_s - acked.last_s > self._round_trip_s / 2:
            return
        error_s = now_s - acked.first_s - self._round_trip_s
        if not acked.parks:
            self._round_trip_s += _GAIN * error_s
            self._spread_s += _GAIN * (abs(error_s) - self._spread_s)
        elif error_s > 1.5 * self._pace.detour_s:  # The pickups are falling behind.
            self._direct_owed = min(self._direct_owed + _DIRECT_FOR_EACH_LATE, self._window // 4)
