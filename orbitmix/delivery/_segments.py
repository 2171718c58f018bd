"""Puts the segments of streams into slots. Nothing is promised: a stream's two ends repair losses.

A segment is opaque here. It waits in memory at its sender's provider, or at a client that routes.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

from orbitmix.protocol import ALIAS_BYTES, Backlog, Dispatch, Lane
from orbitmix.settings import Config

from ._pace import LENGTH_BYTES, Pace
from ._parking import ParkedChunk, Spot
from ._payloads import Segments, size_of
from ._queue import TaskQueue
from ._task import SendTask, Slot, SlotContent

_BACKLOGS_A_USER = 8
_MAX_QUEUED_BYTES = 32 << 20
_OVERHEAD_BYTES = 300  # What Python needs beside a segment, so that tiny ones fill the quota too.
_MAX_COPIED = 64
_LEAST_ROOM_BYTES = 32  # No segment is shorter.
_MAX_BUNDLED = 15  # A longer list would need a longer length.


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
        most_bytes = min(most_bytes, _BACKLOGS_A_USER * sum(pace.backlog_bytes.values()))
        queues = self._queues.setdefault(user, {})
        for dispatch in dispatches:
            too_large = _size_bytes(dispatch) > pace.size_bytes(dispatch.lane)
            if too_large or dispatch.provider not in self._far_ends:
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

    def backlog(self, user: int) -> Backlog:
        queues = self._queues.get(user, {})
        return {end: list(task.backlog) for end, task in queues.items() if any(task.backlog)}


@dataclass(slots=True, eq=False)
class _Waiting:
    dispatch: Dispatch
    size_bytes: int
    sends: int = 0
    until_s: float = math.inf


class _SegmentTask(SendTask):
    def __init__(
        self, user: int, provider: int, pace: Pace, tasks: TaskQueue, used_bytes: Counter[int]
    ) -> None:
        super().__init__(provider, 0.0)
        self.backlog = [0] * len(Lane)
        self._user = user
        self._pace = pace
        self._scheduler = tasks.scheduler
        self._used_bytes = used_bytes
        self._lanes = urgent, small, large, parked, spare = [deque[_Waiting]() for _ in Lane]
        self._copies = copies = deque[_Waiting]()
        # The queues that each kind of direct slot serves, in order.
        self._one_way = urgent, large, parked, small, spare, copies
        self._round_trip = (urgent, small, copies, spare) if Lane.SMALL in pace.rates else ()

    def add(self, dispatch: Dispatch) -> None:
        self.deadline_s = self._scheduler.now_s + self._pace.patience_s
        self._lanes[dispatch.lane].append(_Waiting(dispatch, _size_bytes(dispatch)))
        self.backlog[dispatch.lane] += len(dispatch.segment)
        self._used_bytes[self._user] += len(dispatch.segment) + _OVERHEAD_BYTES

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        if far_end != self.provider:
            return not round_trip and bool(self._lanes[Lane.PARKED])
        return next(self._suited(round_trip), None) is not None

    def fill(self, slot: Slot, room_bytes: int) -> SlotContent:
        if slot.far_end != self.provider:  # To whoever keeps it, it is a chunk like any other.
            dispatch = self._take(self._lanes[Lane.PARKED][0])
            spot, chunk = Spot(dispatch.parking_key, slot.far_end), dispatch.segment
            return SlotContent(spot.seal(ParkedChunk(0, 0, 0, chunk), self._pace.parked_bytes))
        request, chosen = None, list[_Waiting]()
        for each in self._suited(slot.round_trip):
            if request is None:
                request = Segments(each.dispatch.to, [])
                room_bytes -= size_of(request)
            needed_bytes = len(each.dispatch.segment) + LENGTH_BYTES
            if needed_bytes <= room_bytes and each.dispatch.to == request.to:
                chosen.append(each)
                room_bytes -= needed_bytes
                if room_bytes < _LEAST_ROOM_BYTES or len(chosen) == _MAX_BUNDLED:
                    break
        assert request
        request.segments = [self._take(each).segment for each in chosen]
        copies = self._copies
        while copies and (len(copies) > _MAX_COPIED or copies[-1].until_s < slot.now_s):
            self._release(copies.pop())
        return SlotContent(request)

    def expire(self) -> None:
        for queue in self._one_way:
            while queue:
                self._release(queue.pop())
        self.backlog, self.over = [0] * len(Lane), True

    def _suited(self, round_trip: bool) -> Iterator[_Waiting]:
        """Those that a slot to the far end could carry, in their turn."""
        most_bytes = self._pace.small_bytes if round_trip else self._pace.large_bytes
        now_s = self._scheduler.now_s
        for queue in self._round_trip if round_trip else self._one_way:
            yield from (e for e in queue if e.size_bytes <= most_bytes and now_s < e.until_s)

    def _take(self, waiting: _Waiting) -> Dispatch:
        """The newest segment is copied first, but each has one copy before any has a second."""
        dispatch, is_copy = waiting.dispatch, waiting.sends > 0
        if is_copy:
            self._copies.remove(waiting)
        else:
            self._lanes[dispatch.lane].remove(waiting)
            self.backlog[dispatch.lane] -= len(dispatch.segment)
            waiting.until_s = self._scheduler.now_s + self._pace.trip_s
        self._scheduler.counters["segments_sent"] += 1
        waiting.sends += 1
        if waiting.sends > dispatch.copies or dispatch.lane == Lane.PARKED:
            self._release(waiting)
        else:
            (self._copies.append if is_copy else self._copies.appendleft)(waiting)
        return dispatch

    def _release(self, waiting: _Waiting) -> None:
        self._used_bytes[self._user] -= len(waiting.dispatch.segment) + _OVERHEAD_BYTES


def _size_bytes(dispatch: Dispatch) -> int:
    """A mailbox's name is longer than an alias, and takes that much from the segment."""
    return len(dispatch.segment) + len(dispatch.to) - ALIAS_BYTES
