"""The link layer of the nodes in one process. It obeys the schedule, and encrypts every link."""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.errors import PeerError
from orbitmix.packet import next_node
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.transport import Address, Alarm, Endpoint, version_clash

from ._end import HEADER, VERSION, LinkKind
from ._keying import Keying, Link
from ._schedule import Links, ScheduleFollower

_FRAME = int(LinkKind.FRAME)


class LinkLayer:
    def __init__(
        self, config: Config, endpoint: Endpoint, rng: Random, deliver: Callable[[int, bytes], None]
    ) -> None:
        """`deliver` gets each frame that arrives, with the node it arrived at."""
        self._scheduler = scheduler = endpoint.scheduler
        self._deliver = deliver
        self._members = config.roster.members
        self._nodes = len(config.roster.link_keys)
        self._clashes = endpoint.clashes
        self._datagram_bytes = config.geometry.datagram_bytes
        for node in config.member.nodes:
            scheduler.ports[config.member.node_port(node)] = partial(self._receive, node)
        seed = rng.getrandbits(64)  # Emulated loss is no secret.
        self._chance = Random(seed).random
        self._keying = Keying(config, scheduler, Random(seed + 1), self.send)
        self._links = self._keying.links
        self._in_force: Links | None = None
        self._loss = 0.0
        self._next_step = Alarm(scheduler, self._follow_schedule)
        self.schedule = ScheduleFollower(config, endpoint, self._follow_schedule)

    def links_up(self) -> int:
        return len(self._in_force.pairs) if self._in_force else 0

    def links_unkeyed(self) -> int:
        return self._keying.unkeyed()

    def problems(self) -> list[str]:
        return self.schedule.problems() or ["keying its links"] * self._keying.is_starting()

    def launch(self, node: int, frame: bytes, leave_s: float) -> None:
        """Sends a frame on the first link of its segment."""
        self.send(node, next_node(frame), frame, leave_s)

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> None:
        scheduler, link = self._scheduler, self._links.get(node << 16 | peer)
        if link is None or link.down_since_s is not None:
            scheduler.drop("link_down")
        elif not link.end.sessions.current:
            self._keying.hold(link, frame, leave_s)
        elif self._loss and self._chance() < self._loss:
            scheduler.drop("link_loss")
        elif datagram := link.end.seal(frame):
            scheduler.counters["link_sent"] += 1
            scheduler.send_at(leave_s + link.delay_s, (link.port, datagram, link.address))

    def _receive(self, node: int, datagram: bytes, source: Address) -> None:
        if len(datagram) != self._datagram_bytes:
            raise PeerError("bad_length")
        version, peer, kind = HEADER.unpack_from(datagram)
        if version != VERSION:
            self._note_version(version, peer, source)
            raise PeerError("bad_version")
        link = self._links.get(node << 16 | peer)
        if kind == _FRAME:
            if link is None:
                raise PeerError("link_unkeyed")
            frame = link.end.open(datagram)
            self._scheduler.counters["link_received"] += 1
            self._deliver(node, frame)
        elif link or self._in_force:
            self._keying.receive(link or self._coming_link(node, peer), datagram)
        else:  # No fault: some daemon always starts first, and it will greet again.
            self._scheduler.counters["link_hellos_before_schedule"] += 1

    def _coming_link(self, node: int, peer: int) -> Link:
        """A link that is not up yet by our clock, but may be by the far end's."""
        if peer >= self._nodes:
            raise PeerError("unknown_node")
        schedule, now_s = self.schedule, self._scheduler.now_s
        for ahead_s in min(schedule.step_s, MAX_SKEW_S), MAX_SKEW_S:
            if links := schedule.steps.get(schedule.number_at(now_s + ahead_s)):
                lower, higher = links.pairs.T
                delays_s = links.delay_s[(lower == min(node, peer)) & (higher == max(node, peer))]
                if len(delays_s):
                    return self._keying.expect(node, peer, float(delays_s[0]))
        raise PeerError("early_handshake")

    def _note_version(self, version: int, peer: int, source: Address) -> None:
        """Garbage has a first byte too, so the sender that it names must fit its port."""
        for member in self._members:
            if peer in member.nodes and member.node_port(peer) == source[1]:
                self._clashes.note(version_clash(member.peer.name, "link", version, VERSION))

    def _follow_schedule(self) -> None:
        number = self.schedule.number_at(self._scheduler.now_s)
        self._next_step.set((number + 1) * self.schedule.step_s + 1e-4)
        self._loss = self._keying.loss = self.schedule.latest.loss
        links = self.schedule.steps.get(number)
        if links is None:
            self._keying.follow({})
        elif links is not self._in_force:
            a, b = links.pairs.astype(int).T
            names = (a << 16 | b).tolist() + (b << 16 | a).tolist()
            self._keying.follow(dict(zip(names, links.delay_s.tolist() * 2, strict=True)))
        self._in_force = links
