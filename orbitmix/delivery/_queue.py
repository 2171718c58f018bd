"""The tasks that wait for slots, and the choice of which one fills a slot.

Every user who wants a slot has the same chance of it, however many tasks they have. So has each of
a user's kinds of task. Within a kind, the task that has waited longest goes first, so a long
message holds up no short one.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from random import Random

from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

from ._payloads import MAX_REQUESTS, Answer, Board, Capacity, size_of
from ._policies import Destination
from ._task import SendTask, Slot, SlotContent

_SWEEP_EVERY_S = 0.5


@dataclass
class _Entry:
    user: int
    task: SendTask
    served_s: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """When it last had a one-way slot, and a round trip."""

    def rank(self, slot: Slot) -> tuple[bool, float]:
        first = self.task.keeps_its_turn or (self.task.is_finishing and not slot.round_trip)
        return not first, self.served_s[slot.round_trip]

    def wants(self, slot: Slot) -> bool:
        return not self.task.over and self.task.wants(slot.far_end, slot.round_trip, slot.now_s)


class TaskQueue:
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        """`rng` must not be the schedule's: how often it is drawn from depends on messages."""
        self.settings = config.settings
        self.capacity = Capacity.of(config.geometry)
        self.scheduler = scheduler
        self.rng = rng
        self.far_ends = len(config.roster.provider_nodes)
        self.heard_s = dict.fromkeys(config.roster.provider_nodes, 0.0)
        """When each far end last answered."""
        self.boards: dict[int, Board] = {}
        """The latest of each far end."""
        self._by_user: dict[int, list[_Entry]] = {}  # Bounded by the spool or the outbox.
        self._new: list[_Entry] = []
        self._last_served: dict[int, _Entry] = {}  # By far end.
        scheduler.every(_SWEEP_EVERY_S, self._sweep)

    def add(self, user: int, task: SendTask) -> None:
        self._new.append(_Entry(user, task))
        if not self.settings.in_rounds:
            self.admit()

    def admit(self) -> None:
        """In rounds, new tasks wait for this. See `RoundSender`."""
        for entry in self._new:
            self._by_user.setdefault(entry.user, []).append(entry)
        self._new.clear()

    def hear(self, far_end: int, answers: list[Answer]) -> None:
        """Takes note of what a round trip brought back, be it cover or not."""
        self.heard_s[far_end] = self.scheduler.now_s
        if answers and isinstance(board := answers[-1], Board):
            self.boards[far_end] = board

    def fill(self, slot: Slot) -> list[SlotContent]:
        """What goes into `slot`. Nothing makes it cover."""
        capacity = self.capacity
        contents: list[SlotContent] = []
        room_bytes = capacity.round_trip_bytes if slot.round_trip else capacity.one_way_bytes
        for entry in self._in_turn(slot):
            try:
                content = entry.task.fill(slot, room_bytes)
            except StorageError:  # The slot must leave all the same.
                self.scheduler.counters["storage_errors"] += 1
                continue
            if content:
                entry.served_s[slot.round_trip] = slot.now_s
                if not contents:
                    self._last_served[slot.far_end] = entry
                room_bytes -= size_of(content.request)
                contents.append(content)
                if len(contents) == MAX_REQUESTS:
                    break
        return contents

    def providers(self) -> list[int]:
        """Those that there is something for. Nothing in an unlinkable network may ask this."""
        needed = (entry.task.provider for entry in self._entries())
        return [provider for provider in dict.fromkeys(needed) if provider is not None]

    def wishes(self) -> Iterator[Destination]:
        """Far ends that tasks would send to now, and whether by round trip. Likewise."""
        now_s = self.scheduler.now_s
        by_user = defaultdict[int, set[Destination]](set)
        for entry in self._entries():
            task, far_end = entry.task, entry.task.provider
            if far_end is not None and not task.over:
                round_trip = task.wants(far_end, True, now_s)
                if round_trip or task.wants(far_end, False, now_s):
                    by_user[entry.user].add(Destination(far_end, round_trip))
        for wishes in self.rng.sample(list(by_user.values()), len(by_user)):
            yield from self.rng.sample(sorted(wishes), len(wishes))

    def _entries(self) -> Iterator[_Entry]:
        return chain.from_iterable(self._by_user.values())

    def _in_turn(self, slot: Slot) -> list[_Entry]:
        """The task whose turn it is, and then those that may share its packet.

        It looks no further than the first user who wants the slot, since a backlog must not make
        the packet late.
        """
        users = list(self._by_user)
        if len(users) > 1:
            self.rng.shuffle(users)
        last = self._last_served.get(slot.far_end)
        if last and last.task.keeps_its_turn and last.wants(slot):
            users = [last.user]
        for user in users:
            if wanting := [entry for entry in self._by_user[user] if entry.wants(slot)]:
                break
        else:
            return []
        wanting.sort(key=lambda e: e.rank(slot))
        first = wanting[0]
        if not first.task.keeps_its_turn:
            first = self.rng.choice(list({type(e.task): e for e in reversed(wanting)}.values()))
        if first.task.bundle is None or not self.settings.traffic.unlinkable:
            return [first]
        alike = (entry for entry in wanting if entry.task.bundle == first.task.bundle)
        return list(islice(alike, 4 * MAX_REQUESTS))

    def _sweep(self) -> None:
        for entry in list(self._entries()):
            if self.scheduler.now_s > entry.task.deadline_s:
                entry.task.expire()
        kept = {user: [e for e in lane if not e.task.over] for user, lane in self._by_user.items()}
        self._by_user = {user: lane for user, lane in kept.items() if lane}
