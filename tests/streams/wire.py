"""Switchboards, joined by a wire that loses, repeats, reorders and alters segments."""

import heapq
import itertools
from random import Random

from msgspec.msgpack import encode

from orbitmix.addressing import UserAddress, contact_names
from orbitmix.protocol import alias_of
from orbitmix.simulation._world import START_S
from orbitmix.streams import Switchboard
from orbitmix.transport import Scheduler
from tests.streams.ends import Pair

CELL_BYTES = 3000


class Daemon:
    def __init__(self, config):
        self.scheduler = Scheduler(START_S)
        provider = config.roster.named("provider", config.own.provider).first_node
        self.address = UserAddress.of(config.secrets, provider)
        contacts = contact_names(config.folder, config.roster)
        self.switchboard = Switchboard(config, self.scheduler, self.address, contacts)

    def serve_programs(self):
        pass


class Wire:
    def __init__(self, configs, seed=0, loss=0.0, mischief=0.0):
        self.configs, self.rng, self.loss, self.mischief = configs, Random(seed), loss, mischief
        self.daemons = {name: Daemon(config) for name, config in configs.items()}
        self.now_s, self.flying, self.seen, self.order = START_S, [], [], itertools.count()

    def __getitem__(self, name):
        return self.daemons[name]

    def run(self, seconds, until=lambda: False):
        """Says whether `until` came true."""
        for _ in range(round(10 * seconds)):
            self.now_s += 0.1
            for daemon in self.daemons.values():
                daemon.scheduler.now_s = self.now_s
                daemon.serve_programs()
                daemon.switchboard.tick()
                dispatches = daemon.switchboard.outgoing(CELL_BYTES, {})
                assert sum(len(encode(each)) for each in dispatches) <= CELL_BYTES
                for dispatch in dispatches:
                    self._carry(dispatch.to, dispatch.segment)
            while self.flying and self.flying[0][0] < self.now_s:
                _, _, to, segment = heapq.heappop(self.flying)
                for daemon in self.daemons.values():
                    if to in (daemon.address.mailbox, alias_of(daemon.switchboard.alias_seed)):
                        daemon.switchboard.receive([segment])
            if until():
                return True
        return False

    def _carry(self, to, segment):
        rng, copies = self.rng, [segment]
        self.seen.append(segment)
        if rng.random() < self.mischief:
            at = rng.randrange(len(segment))
            copies += [segment, segment[:at], segment[:at] + rng.randbytes(1) + segment[at + 1 :]]
        for each in copies:
            if rng.random() >= self.loss:
                due_s = self.now_s + 0.2 + rng.gammavariate(3, 0.2)
                heapq.heappush(self.flying, (due_s, next(self.order), to, each))

    def opened(self):
        pair = Pair(self, "alice", "bob")
        assert self.run(30, lambda: pair.callee.stream)
        return pair
