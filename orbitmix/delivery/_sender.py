"""A sender's Poisson stream of packets. A provider runs one, and so does a client that routes.

Slots come at `rate` whatever there is to send. Each is a loop, with a fixed probability, or else
drop cover to a random provider, and only drop cover is ever replaced by something real. In strict
mode it is replaced only by something bound for the same provider. A packet is built a little before
its slot, so that the time it leaves does not show how long it took to build.

Disjoint paths leave by different satellites, which an observer can see. So cover, chunks and
replies all keep away from the satellites that the last few of them left by.
"""

import math
from collections import deque
from collections.abc import Callable, Container, Iterator
from functools import partial
from random import Random

from orbitmix.discovery import Epoch, Epochs
from orbitmix.packet import fingerprint, next_node
from orbitmix.protocol import Outcome, Watch
from orbitmix.routes import Path
from orbitmix.settings import Config
from orbitmix.transport import Scheduler, pack

from ._collector import Collector
from ._loops import Loops
from ._payloads import Capacity, Chunk, Purpose, ReplyBlock, Tag
from ._replies import ReplyBlocks
from ._task import SendTask, Slot
from ._transfer import OutboundMessage, Transfer
from ._wrapper import Wrapper

_LEAD_S = 0.03
_MAX_BACKLOG_S = 1.0
_TURN_PACKETS = 4  # A task's turn, and the longest run of cover to one provider.
_MAX_TASKS_TRIED = 3
_UPLINKS_SHUNNED = 2
_MEMORY = 0.995  # Of the loss measurement: about 200 outcomes.
_PRIOR_ARRIVAL, _PRIOR_WEIGHT = 0.75, 4.0

Supply = Callable[[int | None, Container[int]], bytes | None]
"""Gives a finished frame, if it has one: in strict mode one that is bound for a given provider, and
if it can, one that leaves by none of the given satellites."""
Trace = Callable[[bytes, tuple[bytes, int, int]], None]


class Sender:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        epochs: Epochs,
        home: int,
        rate: float,
        emit: Callable[[bytes, float], None],
    ) -> None:
        """`emit` gets each frame, and the time at which it is to leave `home`."""
        self.owner = 0
        """Whom `home` should pass this sender's loops and replies to."""
        self.rate = rate
        self.supplies: deque[Supply] = deque([lambda only_to, _: self._task_frame(only_to)])
        self.relay: Callable[[], bytes | None] = lambda: None
        """Gives a frame of another steady stream, which has first call on a slot."""
        self.trace: Trace | None = None
        self._settings = config.settings
        self._providers = config.roster.provider_nodes
        self._scheduler = scheduler
        self._rng = rng
        self._epochs = epochs
        self._home = home
        self._emit = emit
        self._capacity = Capacity.of(config.geometry)
        self._wrapper = Wrapper(config, rng)
        # Loops measure loss best, since a provider that is down does not skew them.
        cover = config.settings.traffic.cover
        self.loops = Loops(config, scheduler, rng, self._wrapper, self._observe)
        observe = self._observe if not cover else lambda returned: None
        self._replies = ReplyBlocks(config.settings, scheduler, rng, self._wrapper, observe)
        self._returned = _PRIOR_WEIGHT * _PRIOR_ARRIVAL ** (1 if cover else 2)
        self._observed = _PRIOR_WEIGHT
        self._tasks: deque[SendTask] = deque()
        self._turn_left = _TURN_PACKETS
        self._uplinks: deque[int] = deque(maxlen=_UPLINKS_SHUNNED)
        self._cover = self._cover_paths()
        scheduler.every(0.5, self._sweep)
        scheduler.at(scheduler.now_s, partial(self._slot, scheduler.now_s))

    @property
    def arrival(self) -> float:
        """The measured chance that a packet gets to the other end."""
        share = self._returned / self._observed
        return share if self._settings.traffic.cover else math.sqrt(share)

    def send(self, outbound: OutboundMessage, finished: Callable[[Outcome], None]) -> Transfer:
        transfer = Transfer(
            outbound, self._settings, self._capacity, self._scheduler, self._rng, finished
        )
        self._tasks.append(transfer)
        return transfer

    def collect(self, provider: int, watch: Watch, store: Callable[[bytes, bytes], None]) -> None:
        self._tasks.append(
            Collector(
                provider, watch, self._settings, self._capacity, self._scheduler, self._rng, store
            )
        )

    def wanted(self) -> list[int]:
        """The providers that there is something for."""
        return list(dict.fromkeys(task.provider for task in self._tasks))

    def open_return(self, return_id: bytes, payload: bytes) -> None:
        if not self.loops.note_return(return_id, payload):
            self._replies.open(return_id, payload)

    def _observe(self, returned: bool) -> None:
        self._returned = self._returned * _MEMORY + returned
        self._observed = self._observed * _MEMORY + 1

    def _sweep(self) -> None:
        for task in list(self._tasks):
            if self._scheduler.now_s > task.deadline_s:
                task.expire()
        self._tasks = deque(task for task in self._tasks if not task.over)

    def _slot(self, due_s: float) -> None:
        if self._scheduler.now_s - due_s > _MAX_BACKLOG_S:
            self._scheduler.counters["slots_missed"] += round(
                (self._scheduler.now_s - due_s) * self.rate
            )
            due_s = self._scheduler.now_s
        next_s = due_s + self._rng.expovariate(self.rate)
        self._scheduler.at(next_s, partial(self._slot, next_s))
        if frame := self._fill(due_s + _LEAD_S):
            self._scheduler.counters["packets_sent"] += 1
            self._emit(frame, due_s + _LEAD_S)

    def _fill(self, leaves_s: float) -> bytes | None:
        traffic = self._settings.traffic
        if not traffic.cover:
            return self.relay() or self._real_frame(None)
        if (epoch := self._epochs.usable(self._home)) is None:
            return None  # With no cover to hide in, nothing real leaves either.
        if self._rng.random() < traffic.loop_share:
            return self.loops.make(epoch, self._home, self.owner, leaves_s)
        if (frame := self.relay()) or (cover := next(self._cover)) is None:
            return frame
        epoch, path = cover
        if (frame := self._real_frame(path.nodes[-1] if traffic.strict else None)) is None:
            self._scheduler.counters["cover_sent"] += 1
            frame, _ = self._wrapper.packet(epoch, path, Tag(Purpose.DROP), None)
        self._uplinks.append(next_node(frame))
        return frame

    def _cover_paths(self) -> Iterator[tuple[Epoch, Path] | None]:
        """Like chunks, cover goes to one provider in short runs, over disjoint paths."""
        while True:
            known = [p for p in self._providers if self._epochs.usable(self._home, p)]
            self._rng.shuffle(known)
            found = False
            for provider in known:
                avoid: set[int] = set()
                for _ in range(self._rng.randint(1, _TURN_PACKETS)):
                    if (way := self._way_to(provider, avoid)) is None:
                        break
                    avoid.update(way[1].satellites)
                    found = True
                    yield way
                if found:
                    break
            else:
                yield None

    def _way_to(self, provider: int, avoid: set[int]) -> tuple[Epoch, Path] | None:
        if (epoch := self._epochs.usable(self._home, provider)) is None:
            return None
        choose = partial(self._wrapper.paths.choose, epoch.routes, self._home, provider)
        path = choose(avoid.union(self._uplinks))
        if path and self._uplinks and path.nodes[1] in avoid:  # Too few satellites in sight.
            path = choose(avoid)
        return (epoch, path) if path else None

    def _real_frame(self, only_to: int | None) -> bytes | None:
        for _ in range(len(self.supplies)):
            self.supplies.rotate(-1)
            if frame := self.supplies[0](only_to, self._uplinks):
                return frame
        return None

    def _task_frame(self, only_to: int | None) -> bytes | None:
        """Tasks take turns, so that a long transfer does not hold up a short one."""
        tasks, now_s = self._tasks, self._scheduler.now_s
        no_way: set[int] = set()
        for _ in range(len(tasks) + 1 if tasks else 0):
            task = tasks[0]
            ready = self._turn_left and task.next_s <= now_s < task.deadline_s and not task.over
            if ready and only_to in (None, task.provider) and task.provider not in no_way:
                if frame := self._run(task):
                    self._turn_left -= 1
                    return frame
                no_way.add(task.provider)
                if len(no_way) >= _MAX_TASKS_TRIED:
                    self._turn_left = 0
                    break
            tasks.rotate(-1)
            self._turn_left = _TURN_PACKETS
        return None

    def _run(self, task: SendTask) -> bytes | None:
        epoch = self._epochs.usable(self._home, task.provider)
        paths = self._wrapper.paths
        if epoch is None or not paths.choose(epoch.routes, self._home, task.provider):
            return None
        reply_block = partial(self._reply_block, epoch, task)
        payload = task.compose(Slot(self._scheduler.now_s, self.arrival, reply_block))
        way = self._way_to(task.provider, task.avoid) if payload else None
        if payload is None or way is None:
            return None
        satellites = way[1].satellites
        self._scheduler.counters["paths_overlapping"] += not task.avoid.isdisjoint(satellites)
        task.avoid.update(satellites)
        frame, _ = self._wrapper.packet(*way, Tag(Purpose.PAYLOAD), pack(payload))
        if self.trace and isinstance(payload, Chunk) and payload.data:
            mark = fingerprint(self._wrapper.geometry, frame)
            self.trace(mark, (payload.id, payload.stripe, payload.index))
        return frame

    def _reply_block(
        self, epoch: Epoch, task: SendTask, handle: Callable[[bytes], None]
    ) -> tuple[ReplyBlock, float] | None:
        path = self._wrapper.paths.choose(epoch.routes, task.provider, self._home)
        tell_end = self._settings.traffic.strict and not task.anonymous
        return self._replies.make(epoch, path, self.owner, tell_end, handle) if path else None
