"""A world on a machine that is never late, whose datagrams are written down."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import heappush
from random import Random

from orbitmix.daemon import Core, timing_for
from orbitmix.deploy.testbed import Testbed
from orbitmix.links._end import HEADER, LinkKind
from orbitmix.noise import NONCE_BYTES
from orbitmix.packet import FINGERPRINT_BYTES
from orbitmix.settings import Config
from orbitmix.transport import Address, Datagram, Job, Scheduler, Timing

from ._labels import Labels
from ._nodes import Link, Nodes
from ._plain_pir import FullSizePirClient, FullSizePirServer
from ._shell import LATENCY_S, Process
from ._world import World

_BLANK = b"\xff" * FINGERPRINT_BYTES
_HOST = "127.0.0.1"


@dataclass(slots=True)
class _Way:
    """From one port to another."""

    source: Address
    to_port: int
    receiver: Process
    link: Link | None = None
    is_control: bool = False
    ends: str = ""
    names: str = ""
    """Its `ends`, if the table keeps its datagrams."""
    sent_bytes: int = 0


@dataclass(slots=True)
class _Sender:
    scheduler: Scheduler
    most: int
    under_way: int = 0


class RecordingWorld(World):
    """Its maker starts the daemons."""

    plain = True
    _slack_s = 0.0  # Or a timer for mail could bring the next one forward.

    def __init__(
        self,
        testbed: Testbed,
        seed: int,
        number_of: Callable[[bytes], int | None],
        look_for_mail: Callable[[str], None],
    ) -> None:
        """`look_for_mail` is given a user whose daemon may have stored some."""
        super().__init__(
            testbed, seed, real_pir=True, plain=self.plain, timing=self._timing, started=False
        )
        if self.plain:
            self._pir = FullSizePirClient, FullSizePirServer
        config = self.configs["emulator"]
        self.nodes = Nodes(self.configs)
        self.labels = Labels(config, self, self.nodes.satellites, number_of)
        self._look_for_mail = look_for_mail
        start = HEADER.size + NONCE_BYTES + config.geometry.header_start
        self._mark = slice(start, start + FINGERPRINT_BYTES)
        self._ways: dict[tuple[int, int], _Way] = {}
        self._links: Collection[str] = ()
        self._rows: list[str] = []
        self.zero_s = self.now_s

    def record(self, links: Collection[str], datagrams: list[str], mixings: list[str]) -> None:
        """From now on, which is time 0, these lists get the rows of their tables."""
        self.zero_s = self.labels.zero_s = self.now_s
        self._links, self._rows, self.labels.mixings = links, datagrams, mixings
        for way in self._ways.values():
            way.names, way.sent_bytes = way.ends * (way.link in links), 0

    def sent_bytes(self) -> Counter[Link]:
        totals = Counter[Link]()
        for way in self._ways.values():
            if way.link:
                totals[way.link] += way.sent_bytes
        return totals

    def _timing(self, configs: Sequence[Config]) -> Timing:
        """That of the process which `up` would put it in. Compiled code would hide its packets."""
        (config,) = configs
        peers = [self.configs[name] for name in self.names(config.own.role)]
        processes = math.ceil(len(peers) / self.testbed.per_process(config.own.role))
        first = [peer.own.name for peer in peers].index(config.own.name) % processes
        return replace(timing_for(peers[first::processes]), compiled=False)

    def _new_core(self, config: Config, scheduler: Scheduler, rng: Random) -> Core:
        scheduler.witness = self.labels
        sender = _Sender(scheduler, config.settings.limits.queue_packets)
        scheduler.send_at = partial(self._send_at, sender)
        return super()._new_core(config, scheduler, rng)

    def _work(self, process: Process, job: Job) -> None:
        super()._work(process, job)
        if self.configs[process.name].own.role == "client":
            self._look_for_mail(process.name)

    # A datagram is written down as it arrives.

    def _carry(self, sender: Process, port: int, to_port: int, data: bytes) -> None:
        way = self._ways.get((port, to_port)) or self._new_way(port, to_port)
        self.at(self.now_s + LATENCY_S, self._land, way, data)

    def _send_at(self, sender: _Sender, when_s: float, datagram: Datagram) -> None:
        """In place of a scheduler's delay line, which would take a second event for each hop."""
        if sender.under_way >= sender.most:
            sender.scheduler.drop("queue_full")
            return
        sender.under_way += 1
        port, data, (_, to_port) = datagram
        way = self._ways.get((port, to_port)) or self._new_way(port, to_port)
        due_s = (when_s if when_s > self.now_s else self.now_s) + LATENCY_S
        heappush(self._events, (due_s, "", next(self._order), self._land, (way, data, sender)))

    def _land(self, way: _Way, data: bytes, sender: _Sender | None = None) -> None:
        if sender:
            sender.under_way -= 1
        way.sent_bytes += len(data)
        if way.names:
            self._write(way, data)
        process = way.receiver
        scheduler = process.scheduler
        scheduler.now_s = now_s = self.now_s
        scheduler.receive(way.to_port, data, way.source, now_s)
        asks = scheduler.outgoing or scheduler.jobs or scheduler.idle_tasks
        if asks or scheduler.next_s < process.wake_s:
            self.attend(process)

    def _write(self, way: _Way, data: bytes) -> None:
        if way.is_control:
            truth = ",,,control"
        elif label := self.labels.of(mark := data[self._mark]):
            truth = label + ",packet"
        elif data[HEADER.size - 1] != LinkKind.FRAME:
            truth = ",,,handshake"
        else:
            truth = ",,,ack" if mark == _BLANK else ",,,packet"
        self._rows.append(f"{self.now_s - self.zero_s:.6f},{way.names},{len(data)},{truth}\n")

    def _new_way(self, port: int, to_port: int) -> _Way:
        way = self._ways[port, to_port] = _Way((_HOST, port), to_port, self._owners[to_port])
        if ends := self.nodes.between(port, to_port):
            way.ends, way.link = f"{ends[0]},{ends[1]}", ends[2]
            way.is_control = way.link in ("user", "control")
            way.names = way.ends * (way.link in self._links)
        return way
