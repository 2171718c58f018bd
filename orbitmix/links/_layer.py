"""The link layer of the nodes in one process. It obeys the schedule, and encrypts every link."""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.packet import LinkCipher, next_node
from orbitmix.settings import Config
from orbitmix.transport import Address, Alarm, Endpoint

from ._schedule import Links, ScheduleFollower


class LinkLayer:
    def __init__(
        self, config: Config, endpoint: Endpoint, rng: Random, deliver: Callable[[int, bytes], None]
    ) -> None:
        """`deliver` gets each frame that arrives, with the node it arrived at."""
        self._scheduler = scheduler = endpoint.scheduler
        self._deliver = deliver
        self._addresses = config.roster.node_addresses()
        self._ends: dict[int, tuple[int, LinkCipher]] = {}
        for node in config.member.nodes:
            port, secret = config.member.node_port(node), config.secrets.link(node)
            cipher = LinkCipher(config.geometry, node, secret, config.roster.link_keys)
            self._ends[node] = (port, cipher)
            scheduler.ports[port] = partial(self._receive, node, cipher)
        self._chance = Random(rng.getrandbits(64)).random  # Emulated loss is no secret.
        self._in_force: Links | None = None
        self._delays_s: dict[int, float] = {}
        self._loss = 0.0
        self._next_step = Alarm(scheduler, self._follow_schedule)
        self.schedule = ScheduleFollower(config, endpoint, self._follow_schedule)

    def links_up(self) -> int:
        return len(self._delays_s) // 2

    def launch(self, node: int, frame: bytes, leave_s: float) -> None:
        """Sends a frame on the first link of its segment."""
        self.send(node, next_node(frame), frame, leave_s)

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> None:
        scheduler = self._scheduler
        delay_s = self._delays_s.get(node << 16 | peer)
        if delay_s is None:
            scheduler.drop("link_down")
        elif self._loss and self._chance() < self._loss:
            scheduler.drop("link_loss")
        else:
            port, cipher = self._ends[node]
            datagram = (port, cipher.seal(peer, frame, scheduler.now_s), self._addresses[peer])
            scheduler.counters["link_sent"] += 1
            scheduler.send_at(leave_s + delay_s, datagram)

    def _receive(self, node: int, cipher: LinkCipher, datagram: bytes, source: Address) -> None:
        _, frame = cipher.open(datagram, self._scheduler.now_s)
        self._scheduler.counters["link_received"] += 1
        self._deliver(node, frame)

    def _follow_schedule(self) -> None:
        number = self.schedule.number_at(self._scheduler.now_s)
        self._next_step.set((number + 1) * self.schedule.step_s + 1e-4)
        self._loss = self.schedule.latest.loss
        links = self.schedule.steps.get(number)
        if links is None:
            self._delays_s = {}
        elif links is not self._in_force:
            a, b = links.pairs.astype(int).T
            keys = (a << 16 | b).tolist() + (b << 16 | a).tolist()
            self._delays_s = dict(zip(keys, links.delay_s.tolist() * 2, strict=True))
        self._in_force = links
