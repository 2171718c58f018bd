"""Puts the segments of streams into slots. Each is sent once; the stream's two ends repair losses.

A segment is opaque here. It waits in memory at its sender's provider, or at a client that routes.
"""

from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

from orbitmix.protocol import MAILBOX_BYTES, Dispatch
from orbitmix.settings import Config

from ._parking import ParkedChunk, Spot
from ._payloads import Capacity, Segments, size_of
from ._queue import TaskQueue
from ._schedule import round_s
from ._task import Filling, SendTask, Slot

_LEAST_SEGMENT_BYTES = 200
_LENGTH_BYTES = 3
_QUEUED_CELLS = 4
_LEAST_QUEUED_SEGMENTS = 3
_BACKLOGS_A_USER = 16
_MAX_QUEUED_BYTES = 32 << 20
_OVERHEAD_BYTES = 300  # What Python needs beside a segment, so that tiny ones fill the quota too.


class Pace(NamedTuple):
    """What the slots offer a stream. It follows from the settings alone."""

    large_bytes: int
    """The segment that fits a one-way slot, direct or parked."""
    small_bytes: int
    """The one that also fits a round trip."""
    direct_rate: float
    """Slots a second to one far end, of which half are round trips."""
    parking_rate: float
    """One-way slots a second to all the others."""
    trip_s: float
    """A time within which most segments get from one client to the other."""
    detour_s: float
    """About how much longer a parked one takes."""
    cell_s: float

    @classmethod
    def of(cls, config: Config) -> "Pace":
        settings, capacity = config.settings, Capacity.of(config.geometry)
        own = settings.client.routing == "client"
        rate = settings.client_packet_rate if own else settings.traffic.rate
        far_ends = len(config.roster.provider_nodes)
        turn_s, cell_s = round_s(settings, far_ends, rate), 1 / settings.client.exchange_rate
        large = capacity.chunk_bytes
        small = capacity.round_trip_bytes - size_of(Segments(bytes(MAILBOX_BYTES), []))
        small = min(large, small - _LENGTH_BYTES)
        direct_rate, parking_rate = 2 / turn_s, (far_ends - 1) / turn_s
        if not settings.traffic.unlinkable:  # Then any slot can be one-way and direct.
            small, direct_rate, parking_rate = large, rate * (1 - settings.traffic.loop_share), 0
        return cls(
            large,
            small if small >= _LEAST_SEGMENT_BYTES else large,
            direct_rate,
            parking_rate,
            settings.typical_transit_s + 3 * cell_s + 1 / direct_rate,
            1.5 * settings.typical_transit_s + turn_s,
            cell_s,
        )

    @property
    def rate(self) -> float:
        return self.direct_rate + self.parking_rate

    @property
    def backlog_bytes(self) -> int:
        """What should wait for slots to one far end, so that none goes empty between cells."""
        segments = max(_LEAST_QUEUED_SEGMENTS, _QUEUED_CELLS * self.cell_s * self.rate)
        return round(segments * self.large_bytes)

    @property
    def patience_s(self) -> float:
        """After this long without a word from its other end, a stream is broken."""
        return max(30, round(15 * self.trip_s))


class SegmentQueues:
    """The segments that wait for slots: a task for each user and far end."""

    def __init__(self, config: Config, tasks: TaskQueue) -> None:
        self._pace = Pace.of(config)
        self._far_ends = config.roster.provider_nodes
        self._tasks = tasks
        self._queues: dict[int, dict[int, _SegmentTask]] = {}  # Bounded by users and providers.
        self._used_bytes = Counter[int]()

    def add(self, user: int, dispatches: list[Dispatch]) -> None:
        pace, scheduler = self._pace, self._tasks.scheduler
        most_bytes = _MAX_QUEUED_BYTES - self._used_bytes.total() + self._used_bytes[user]
        most_bytes = min(most_bytes, _BACKLOGS_A_USER * pace.backlog_bytes)
        queues = self._queues.setdefault(user, {})
        for dispatch in dispatches:
            if dispatch.provider not in self._far_ends or len(dispatch.segment) > pace.large_bytes:
                scheduler.drop("bad_segment")
            elif self._used_bytes[user] >= most_bytes:
                scheduler.drop("segment_queue_full")
            else:
                task = queues.get(dispatch.provider)
                if task is None or task.over:
                    task = _SegmentTask(
                        user, dispatch.provider, pace, self._tasks, self._used_bytes
                    )
                    queues[dispatch.provider] = task
                    self._tasks.add(user, task)
                task.add(dispatch)

    def backlog(self, user: int) -> dict[int, int]:
        """The bytes that wait, by far end."""
        queues = self._queues.get(user, {})
        return {far_end: task.size for far_end, task in queues.items() if task.size}


class _SegmentTask(SendTask):
    def __init__(
        self, user: int, provider: int, pace: Pace, tasks: TaskQueue, used_bytes: Counter[int]
    ) -> None:
        super().__init__(provider, 0.0)
        self.size = 0
        self._user = user
        self._pace = pace
        self._scheduler = tasks.scheduler
        self._used_bytes = used_bytes
        self._urgent: deque[Dispatch] = deque()
        self._others: deque[Dispatch] = deque()

    def add(self, dispatch: Dispatch) -> None:
        self.deadline_s = self._scheduler.now_s + self._pace.patience_s
        (self._urgent if dispatch.urgent else self._others).append(dispatch)
        self._count(dispatch, 1)

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        return next(self._suited(far_end, round_trip), None) is not None

    def fill(self, slot: Slot, room_bytes: int) -> Filling:
        suited = list(self._suited(slot.far_end, slot.round_trip))
        first = suited[0]
        if not (first.urgent or slot.round_trip):  # Round trips can carry only the small ones.
            large = (each for each in suited if len(each.segment) > self._pace.small_bytes)
            first = next(large, first)
        self._remove(first)
        self._scheduler.counters["segments_sent"] += 1
        if slot.far_end != self.provider:  # To whoever keeps it, it is a chunk like any other.
            spot = Spot(first.parking_key, slot.far_end)
            return Filling(spot.seal(ParkedChunk(0, 0, 0, first.segment), self._pace.large_bytes))
        request = Segments(first.mailbox, [first.segment])
        room_bytes -= size_of(request) + _LENGTH_BYTES
        for dispatch in suited:
            needed_bytes = len(dispatch.segment) + _LENGTH_BYTES
            if (
                needed_bytes <= room_bytes
                and dispatch.mailbox == first.mailbox
                and dispatch is not first
            ):
                room_bytes -= needed_bytes
                request.segments.append(dispatch.segment)
                self._remove(dispatch)
                self._scheduler.counters["segments_sent"] += 1
        return Filling(request)

    def expire(self) -> None:
        for dispatch in [*self._urgent, *self._others]:
            self._remove(dispatch)
        self.over = True

    def _suited(self, far_end: int, round_trip: bool) -> Iterator[Dispatch]:
        """Those that such a slot could carry, in their turn."""
        waiting = (each for queue in (self._urgent, self._others) for each in queue)
        pace = self._pace
        if far_end != self.provider:
            return (each for each in waiting if each.parking_key and not round_trip)
        if not round_trip:
            return waiting
        fits_bytes = pace.small_bytes if pace.small_bytes < pace.large_bytes else -1
        return (each for each in waiting if len(each.segment) <= fits_bytes)

    def _remove(self, dispatch: Dispatch) -> None:
        (self._urgent if dispatch.urgent else self._others).remove(dispatch)
        self._count(dispatch, -1)

    def _count(self, dispatch: Dispatch, sign: int) -> None:
        self.size += sign * len(dispatch.segment)
        self._used_bytes[self._user] += sign * (len(dispatch.segment) + _OVERHEAD_BYTES)
