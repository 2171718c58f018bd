"""The stream parts of clients and providers, with real slots and cells, but no Sphinx or links.

A packet takes the delays that its mixes would draw, and a time in flight. That is far
cheaper than a whole `World`, so a download of megabytes can be timed.
"""

import heapq
import itertools
from collections import Counter
from functools import partial
from random import Random
from types import SimpleNamespace

from orbitmix.client.daemon._core import cell_size_bytes
from orbitmix.client.daemon._stream_cells import StreamCells
from orbitmix.delivery import Capacity, Payload, Slot, Strict, TaskQueue, cycle_s
from orbitmix.mixing import Exponential
from orbitmix.protocol import STREAMS_SHARE
from orbitmix.provider._parking_lot import ParkingLot
from orbitmix.provider._pickups import Pickups
from orbitmix.provider._responder import Responder
from orbitmix.provider._switch import SegmentSwitch
from orbitmix.simulation._world import START_S
from orbitmix.transport import Scheduler, pack
from tests.streams.wire import Daemon

FLIGHT_S = 0.08, 0.25
"""About what a path takes on Iridium."""
_NO_TRACE = SimpleNamespace(parked=lambda parked: None)


class Provider:
    def __init__(self, config, rng):
        self.scheduler, settings = Scheduler(START_S), config.settings
        self.tasks = TaskQueue(config, self.scheduler, Random(rng.random()))
        self.switch = SegmentSwitch(config, self.tasks)
        self.schedule = Strict(
            settings, config.roster.provider_nodes, settings.traffic.rate, Random(rng.random())
        )
        lot, no_messages = ParkingLot(settings.limits, self.scheduler), SimpleNamespace(parked={})
        no_mail = SimpleNamespace(marks=[])
        self.responder = Responder(
            config, self.scheduler, None, None, lot, no_mail, self.switch, _NO_TRACE
        )
        self.tasks.add(0, Pickups(self.tasks, no_messages, self.switch.sought, _NO_TRACE))


class Slots:
    """`loss` is of whole packets. `stall_s` is the mean of a further delay, as under load."""

    def __init__(self, configs, seed=0, loss=0.0, stall_s=0.0):
        self.configs, self.rng, self.loss, self.stall_s = configs, Random(seed), loss, stall_s
        self.now_s, self.events, self.order = START_S, [], itertools.count()
        self.config = config = configs["alice"]
        self.providers = {node: Provider(config, self.rng) for node in config.roster.provider_nodes}
        self.daemons = {name: Daemon(configs[name]) for name in ("alice", "bob")}
        self.cell_room_bytes = int(STREAMS_SHARE * (cell_size_bytes(config) - 100))
        for provider in self.providers.values():
            self._slot(provider)
        for owner, daemon in enumerate(self.daemons.values(), 1):
            self._cell(owner, daemon, StreamCells(daemon.switchboard, None), Random(seed + owner))

    def __getitem__(self, name):
        return self.daemons[name]

    @property
    def bytes_per_s(self):
        """What the slots could carry from one provider to another, as the benchmark counts it."""
        room, settings = Capacity.of(self.config.geometry), self.config.settings
        each_s = cycle_s(settings, len(self.providers), settings.traffic.rate)
        return (room.one_way_bytes + room.round_trip_bytes + room.answer_bytes) / each_s

    @property
    def counters(self):
        parts = *self.providers.values(), *self.daemons.values()
        return sum((each.scheduler.counters for each in parts), Counter())

    def run(self, seconds, until=lambda: False):
        """Says whether `until` came true."""
        end_s = self.now_s + seconds
        while self.events[0][0] < end_s and not until():
            self.now_s, _, part, action = heapq.heappop(self.events)
            part.scheduler.advance(self.now_s)
            action()
        return until()

    def _after(self, delay_s, part, action, *arguments):
        event = self.now_s + delay_s, next(self.order), part, partial(action, *arguments)
        heapq.heappush(self.events, event)

    def _cell(self, owner, daemon, cells, rng):
        cell_s = 1 / self.config.settings.client.exchange_rate
        self._after(rng.uniform(0.5, 1.5) * cell_s, daemon, self._cell, owner, daemon, cells, rng)
        daemon.serve_programs()
        daemon.switchboard.tick()
        up, mailbox = cells.up(self.cell_room_bytes), daemon.address.mailbox
        assert len(pack(up)) <= self.cell_room_bytes
        provider = self.providers[daemon.address.provider]

        def respond():
            down = provider.switch.to_client(owner, mailbox, self.cell_room_bytes)
            self._after(0.01, daemon, lambda: (cells.down(down), daemon.serve_programs()))

        cell_bytes = cell_size_bytes(self.config)
        self._after(0.01, provider, provider.switch.from_client, owner, mailbox, up, cell_bytes)
        self._after(0.028, provider, respond)

    def _slot(self, provider):
        self._after(provider.schedule.gap_s(), provider, self._slot, provider)
        if not provider.schedule.is_loop():
            far_end, round_trip = provider.schedule.destination()
            slot = Slot(far_end, round_trip, self.now_s, 0, 0, 1, 0)
            if contents := provider.tasks.fill(slot):
                geometry, requests = self.config.geometry, [each.request for each in contents]
                payload = Payload(bytes(geometry.reply_block_bytes * round_trip), requests)
                assert len(pack(payload)) <= geometry.message_bytes
                self._carry(self.providers[far_end], self._arrive, provider, far_end, contents)

    def _arrive(self, sender, far_end, contents):
        far, requests = self.providers[far_end], [each.request for each in contents]
        far.responder.accept(requests)

        def answer():
            answers = far.responder.answers(requests)[: len(requests)]  # Less the board.
            for content, each in zip(contents, answers, strict=True):
                self._carry(sender, content.handle, each)

        if contents[0].handle:
            self._after(far.schedule.answer_delay_s(), far, answer)

    def _carry(self, to, action, *arguments):
        rng, settings = self.rng, self.config.settings
        delay_s = 0.03 + rng.uniform(*FLIGHT_S) + self.stall_s * rng.expovariate(1)
        for _ in range(settings.paths.mixes):
            delay_s += Exponential.draw_delay_s(settings.mix.delay_s, rng)
        if rng.random() >= self.loss:
            self._after(delay_s, to, action, *arguments)
