"""The sending half of a stream: cuts bytes into segments, and sends each until it is acknowledged.

There is no congestion control, since the slots leave whether they are filled or not. Packets
overtake one another by seconds, so only time tells that one is lost.
"""

from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import NamedTuple

from orbitmix.delivery import Pace
from orbitmix.errors import PeerError
from orbitmix.protocol import MAX_COPIES, Lane

from ._frames import FIRST_WINDOW, PARITY_BYTES, Ack, Data, Frame, Parity
from ._handshake import OVERHEAD_BYTES
from ._lanes import Lanes
from ._parity import data_of, picked, symbol_of

_BUFFER_BYTES = 64 << 10, 2 << 20
_BUFFER_IN_DETOURS = 2
_TAIL_IN_DETOURS = 0.4
_PARKED_IN_TRIPS = 1.25
_LEAST_SAMPLES = 8
_BACKOFF, _MAX_BACKOFF = 1.2, 3.0
_COPIES = 2
_PARITY_FOR_EACH = 2
_SLOTS_SKIPPED_FOR_EACH_LATE = 2


class Offer(NamedTuple):
    frame: Frame
    lane: Lane
    copies: int = 0


@dataclass(slots=True)
class _Unacked:
    size_bytes: int
    parked: bool
    first_s: float
    last_s: float
    repeats: int = 0


class Outflow:
    def __init__(self, pace: Pace, window: int) -> None:
        self.ending = False
        """Nothing more will be written."""
        self._pace = pace
        self._window = window
        self._data_bytes = {
            lane: min(pace.size_bytes(lane), pace.large_bytes - PARITY_BYTES) - OVERHEAD_BYTES
            for lane in pace.rates
        }
        self._direct = [lane for lane in pace.rates if lane != Lane.PARKED]
        self._direct_bytes_per_s = sum(pace.rates[e] * self._data_bytes[e] for e in self._direct)
        detour_bytes = pace.detour_s * self._direct_bytes_per_s
        least, most = _BUFFER_BYTES
        self._buffer_bytes = round(min(max(_BUFFER_IN_DETOURS * detour_bytes, least), most))
        self._tail_bytes = min(_TAIL_IN_DETOURS * detour_bytes, self._buffer_bytes / 2)
        self._urgent_copies = min(max(round(pace.direct_rate * pace.cell_s), _COPIES), MAX_COPIES)
        self._unsent = bytearray()
        self._symbols: dict[int, int] = {}  # From the oldest that is not acknowledged.
        self._unacked: dict[int, _Unacked] = {}  # Within the window, and in order.
        self._lost: dict[Lane, list[int]] = {}  # The oldest last.
        self._oldest = self._next = 0
        self._limit = FIRST_WINDOW
        self._ended = False
        self._parked = 0  # Of those that are neither acknowledged nor sent again.
        self._parking_resumes_s = 0.0
        self._parity_left = self._parity_seed = 0
        self._round_trip_s, self._spread_s = 1.5 * pace.trip_s, pace.trip_s / 4
        self._gain = 1 / max(_LEAST_SAMPLES, pace.direct_rate * pace.trip_s / 2)
        self._newest_acked_s = 0.0  # When that one was sent.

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
        """While new data wants the slots, a pause in all acknowledgements is not taken for loss."""
        pace = self._pace
        if self._has_new:
            now_s = min(now_s, self._newest_acked_s + self._round_trip_s + pace.trip_s / 4)
        timeout_s = self._round_trip_s + max(4 * self._spread_s, pace.trip_s / 2)
        self._lost.clear()
        for number, each in self._unacked.items():
            if now_s < each.first_s + timeout_s:
                break
            backoff = min(_BACKOFF ** min(each.repeats, 99), _MAX_BACKOFF)
            if now_s > each.last_s + timeout_s * backoff + 1.5 * pace.detour_s * each.parked:
                self._lost.setdefault(pace.direct_lane(each.size_bytes), []).insert(0, number)

    def next(self, now_s: float, lanes: Lanes) -> Offer | None:
        """A segment that was lost, or else a new one. A write that fits one segment is urgent."""
        for lane, numbers in self._lost.items():
            if numbers and lanes.has_room(lane):
                return self._repeat(numbers.pop(), lane, now_s)
        if not self._has_new:
            return None
        if len(self._unsent) <= self._data_bytes[Lane.LARGE] and lanes.has_room(Lane.URGENT):
            data = self._cut(self._data_bytes[Lane.LARGE], False, now_s)
            return Offer(Data(self._next - 1, False, data), Lane.URGENT, self._urgent_copies)
        parks = Lane.PARKED in self._pace.rates and len(self._unsent) > self._tail_bytes
        usable = self._pace.rates if parks and self._pickups_keep_up(now_s) else self._direct
        if (fastest := lanes.fastest(usable)) is None:
            return None
        data = self._cut(self._data_bytes[fastest], fastest == Lane.PARKED, now_s)
        return self._in_bulk(Data(self._next - 1, parks, data), fastest)

    def parity(self) -> Offer | None:
        """For a slot that would go empty, once all that may be sent is on its way."""
        self._parity_left = min(self._parity_left, _PARITY_FOR_EACH * (len(self._unacked) + 1))
        if self._has_new or not (self._parity_left and self._unacked):
            return None
        self._parity_left -= 1
        self._parity_seed = (self._parity_seed + 1) % (1 << 16)
        choice = self._oldest, next(reversed(self._unacked)) + 1 - self._oldest, self._parity_seed
        total = reduce(xor, map(self._symbols.__getitem__, picked(*choice)))
        return Offer(Parity(*choice, total), Lane.SPARE)

    def acknowledge(self, ack: Ack, now_s: float) -> None:
        below, beyond = ack.below, ack.beyond
        if below > self._next:
            raise PeerError("bad_segment")
        self._limit = max(self._limit, ack.limit)
        for number in [n for n in self._unacked if n < below or beyond >> n - below & 1]:
            self._measure(self._unacked.pop(number), now_s)
        while self._oldest < self._next and self._oldest not in self._unacked:
            del self._symbols[self._oldest]
            self._oldest += 1
        self._lost.clear()

    @property
    def _has_new(self) -> bool:
        """Whether there is a new segment to send, and room for it at the other end."""
        fits = self._next < min(self._limit, self._oldest + self._window)
        return fits and not self._ended and bool(self._unsent or self.ending)

    def _pickups_keep_up(self, now_s: float) -> bool:
        """Whether one more parked segment would be picked up before the last direct one is in."""
        pace = self._pace
        left_s = len(self._unsent) / self._direct_bytes_per_s + _PARKED_IN_TRIPS * pace.trip_s
        return now_s >= self._parking_resumes_s and self._parked < left_s * pace.rates[Lane.PARKED]

    def _cut(self, size_bytes: int, parked: bool, now_s: float) -> bytes:
        data = bytes(self._unsent[:size_bytes])
        del self._unsent[:size_bytes]
        self._ended = not data
        self._symbols[self._next] = symbol_of(data)
        self._unacked[self._next] = _Unacked(len(data) + OVERHEAD_BYTES, parked, now_s, now_s)
        self._parked += parked
        self._next += 1
        return data

    def _repeat(self, number: int, lane: Lane, now_s: float) -> Offer:
        lost = self._unacked[number]
        self._parked -= lost.parked
        lost.last_s, lost.repeats, lost.parked = now_s, lost.repeats + 1, False
        return self._in_bulk(Data(number, False, data_of(self._symbols[number])), lane)

    def _in_bulk(self, frame: Data, lane: Lane) -> Offer:
        """Parity is too large for a round trip, so those have copies to carry instead."""
        self._parity_left += _PARITY_FOR_EACH
        return Offer(frame, lane, _COPIES * (lane == Lane.SMALL))

    def _measure(self, acked: _Unacked, now_s: float) -> None:
        """As in RFC 6298. A repeat counts only if the answer is too early to be the repeat's."""
        pace = self._pace
        self._parked -= acked.parked
        self._newest_acked_s = max(self._newest_acked_s, acked.first_s)
        if acked.repeats > 1 or (acked.repeats and now_s - acked.last_s > pace.trip_s / 2):
            return
        error_s = now_s - acked.first_s - self._round_trip_s
        if not acked.parked:
            self._round_trip_s += self._gain * error_s
            self._spread_s += self._gain * (abs(error_s) - self._spread_s)
        elif error_s > 1.5 * pace.detour_s:  # The pickups are falling behind.
            pause_s = _SLOTS_SKIPPED_FOR_EACH_LATE / pace.rates[Lane.PARKED]
            resumes_s = max(self._parking_resumes_s, now_s) + pause_s
            self._parking_resumes_s = min(resumes_s, now_s + pace.detour_s)
