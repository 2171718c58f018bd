"""The link layer of the nodes in one process. It obeys the schedule, and encrypts every link.

On a perfect link it only seals and opens; all else is left to `Resends` and `Detours`. A busy
mixnode's fast path takes the usual case off it.
"""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.errors import PeerError
from orbitmix.packet import next_node, read_stack, restack
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.transport import Address, Alarm, Endpoint, NetworkClock, version_clash

from ._detours import MAX_DETOURS, Detours
from ._end import HEADER, VERSION, LinkKind
from ._fast_path import LinkFastPath
from ._keying import Keying
from ._link import Link
from ._model import LinkModel
from ._policing import uplink_limit
from ._resends import Resends
from ._schedule import Links, ScheduleFollower

_FRAME = int(LinkKind.FRAME)
_read_header = HEADER.unpack_from


class LinkLayer:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        deliver: Callable[[int, bytes], None],
        fast_path: LinkFastPath | None = None,
        clock: NetworkClock | None = None,
    ) -> None:
        """`deliver` gets each frame that arrives, with the node it arrived at. `clock` is set by
        the emulator's."""
        self._scheduler = scheduler = endpoint.scheduler
        self._counters = scheduler.counters
        self._settings, self._geometry = config.settings, config.geometry
        self._satellites = len(config.roster.satellites)
        self._deliver = deliver
        self._fast_path = fast_path or LinkFastPath()
        self._members = config.roster.members
        self._nodes = len(config.roster.link_keys)
        self._clashes = endpoint.clashes
        self._datagram_bytes = config.geometry.datagram_bytes
        for node in config.member.nodes:
            scheduler.ports[config.member.node_port(node)] = partial(self._receive, node)
        seed = rng.getrandbits(64)  # Emulated loss is no secret.
        model = LinkModel(config.settings.links, self._satellites, self._datagram_bytes)
        changed = self._fast_path.review
        chance, frame_bytes = Random(seed).random, self._geometry.frame_bytes
        self._resends = Resends(scheduler, model, chance, frame_bytes, changed)
        self._keying = Keying(
            config, scheduler, Random(seed + 1), model, self._equip, changed, self.send
        )
        self._links = self._keying.links
        self._in_force: Links | None = None
        self._detours: Detours | None = None
        self._next_step = Alarm(scheduler, self._follow_schedule)
        self.schedule = ScheduleFollower(config, endpoint, self._follow_schedule, clock=clock)

    def links_up(self) -> int:
        return len(self._in_force.pairs) if self._in_force else 0

    def links_unkeyed(self) -> int:
        return self._keying.unkeyed()

    def loss(self) -> float:
        """As seen beneath the resends, which hide it from loops."""
        return self._resends.measured_loss()

    def problems(self) -> list[str]:
        return self.schedule.problems() or ["keying its links"] * self._keying.is_starting()

    def launch(self, node: int, frame: bytes, leave_s: float) -> None:
        """Sends a frame on the first link of its segment."""
        self.send(node, next_node(frame), frame, leave_s)

    def send(self, node: int, peer: int, frame: bytes, leave_s: float) -> None:
        if self._fast_path.send(node, peer, frame, leave_s):
            return
        link = self._links.get(node << 16 | peer)
        if link is None or link.down_since_s is not None:
            self._reroute(node, frame, leave_s)
        elif (session := link.end.sessions.current) is None:
            self._keying.hold(link, frame, leave_s)
        elif link.perfect:
            datagram = session.seal(link.end.frame_header, frame)
            self._counters["link_sent"] += 1
            self._scheduler.send_at(leave_s + link.delay_s, (link.port, datagram, link.address))
        elif leave_s > self._scheduler.now_s:  # It must not hold up those that leave before it.
            self._scheduler.at(leave_s, partial(self.send, node, peer, frame, leave_s))
        else:
            self._resends.send(link, session, frame, leave_s)

    def _reroute(self, node: int, frame: bytes, leave_s: float) -> None:
        try:
            ahead, detours = read_stack(self._geometry, frame)
        except PeerError as error:
            self._scheduler.drop(error.reason)
            return
        if detours < MAX_DETOURS and (nodes := self._detour(node, ahead)):
            self._counters["rerouted" if node < self._satellites else "handed_over"] += 1
            self.send(node, nodes[0], restack(self._geometry, frame, nodes, detours + 1), leave_s)
        else:
            self._scheduler.drop("link_down")

    def _detour(self, node: int, ahead: list[int]) -> list[int] | None:
        if not (self._detours and self._resends.model.settings.reroute):
            return None
        if node < self._satellites:
            return self._detours.around(node, ahead)
        up = [link for link in self._links.values() if link.down_since_s is None]
        nearest = min(up, key=lambda link: link.delay_s, default=None)
        return self._detours.hand_over(nearest.end.peer, ahead) if nearest else None

    def _is_up(self, node: int, peer: int) -> bool:
        link = self._links.get(node << 16 | peer)
        return link is not None and link.down_since_s is None

    def _equip(self, link: Link) -> None:
        self._resends.attach(link)
        if link.end.peer >= self._satellites and self._settings.links.police:
            link.limit = uplink_limit(self._settings.traffic.rate)

    def _receive(self, node: int, datagram: bytes, source: Address) -> None:
        if len(datagram) != self._datagram_bytes:
            raise PeerError("bad_length")
        version, peer, kind = _read_header(datagram)
        if version != VERSION:
            self._note_version(version, peer, source)
            raise PeerError("bad_version")
        link = self._links.get(node << 16 | peer)
        if kind != _FRAME:
            self._receive_handshake(link, node, peer, datagram)
            return
        if link is None:
            raise PeerError("link_unkeyed")
        try:
            frame = link.end.open(datagram, link.listener)
        except PeerError as error:
            if error.reason != "duplicate" or not link.owed:
                raise
            self._counters["link_resent_needlessly"] += 1  # Our acknowledgement was lost or late.
        else:
            self.accept(link, frame)

    def accept(self, link: Link, frame: bytes) -> None:
        """A frame that has been opened, here or by the fast path."""
        if frame == self._resends.blank:
            self._counters["link_acks_received"] += 1
            return
        self._counters["link_received"] += 1
        if link.limit and not link.limit.admits(self._scheduler.arrived_s):
            raise PeerError("over_rate")
        self._deliver(link.end.node, frame)

    def _receive_handshake(self, link: Link | None, node: int, peer: int, datagram: bytes) -> None:
        if link or self._in_force:
            self._keying.receive(link or self._coming_link(node, peer), datagram)
        else:  # No fault: some daemon always starts first, and it will greet again.
            self._counters["link_hellos_before_schedule"] += 1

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
        self._follow_model()
        links = self.schedule.steps.get(number)
        if links is None:
            self._keying.follow({})
            self._detours = None
        elif links is not self._in_force:
            a, b = links.pairs.astype(int).T
            names = (a << 16 | b).tolist() + (b << 16 | a).tolist()
            self._keying.follow(dict(zip(names, links.delay_s.tolist() * 2, strict=True)))
            depth = self._geometry.segment_hops
            self._detours = Detours(links.planned, self._satellites, depth, self._is_up)
        self._in_force = links

    def _follow_model(self) -> None:
        """The emulator's settings for links hold, whatever ours say."""
        if (settings := self.schedule.latest.links) != self._resends.model.settings:
            model = LinkModel(settings, self._satellites, self._datagram_bytes)
            self._resends.model = self._keying.model = model
            for link in self._links.values():
                self._resends.review(link)
