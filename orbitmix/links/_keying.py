"""Keeps the links of one process keyed: when each end greets, repeats, renews and is erased.

Only the schedule, timers and handshake datagrams drive this, and emulated loss has a generator of
its own here. A handshake crosses a link as a frame does: while it is up, with its delay and loss.
It does not wait in the link's queue, which would make it depend on the traffic.

Predictive routes use a link only once it has been up for 5 s, which is time for 20 tries. Snapshot
routes can use it at once, and then their first frames wait for the key.
"""

from collections.abc import Callable
from itertools import islice
from random import Random

from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.transport import OVERDUE_S, Alarm, Scheduler

from ._end import LinkEnd
from ._link import Link
from ._model import LinkModel

LINGER_S = 2 * MAX_SKEW_S + 2
"""How long keys outlast their link: the far end's clock may say that it is still up."""
_YIELD_S = 0.1  # The higher node lets the lower greet first, which saves a hello.
_GREETINGS_AT_ONCE, _GREETINGS_EVERY_S = 32, 0.02  # So that frames are served in between.
_SOONEST_S = 0.001
_STALLED_S = 2.0
_MAX_WAITING = 32


class Keying:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        model: LinkModel,
        equip: Callable[[Link], None],
        changed: Callable[[Link], None],
        send_frame: Callable[[int, int, bytes, float], None],
    ) -> None:
        """`equip` gets each new link, `changed` one whose session, delay or being up may have
        changed, and `send_frame` the frames that waited for a key."""
        self.links: dict[int, Link] = {}
        """By `node << 16 | peer`."""
        self.model = model
        self._equip = equip
        self._changed = changed
        self._config = config
        self._scheduler = scheduler
        self._chance = rng.random
        self._send_frame = send_frame
        self._addresses = config.roster.node_addresses()
        self._keys = {n: config.static_key(config.secrets.link(n)) for n in config.member.nodes}
        self._to_greet: dict[Link, None] = {}
        self._greetings = Alarm(scheduler, self._greet_some)
        self._progress_s = scheduler.now_s
        self._started = False

    def follow(self, delays_s: dict[int, float]) -> None:
        """The links in `delays_s` are up from now on, and all others down."""
        now_s = self._scheduler.now_s
        for name, link in self.links.items():
            if link.down_since_s is None and name not in delays_s:
                link.down_since_s = now_s
                link.alarm.set(now_s + LINGER_S)
                self._changed(link)
        for name, delay_s in delays_s.items():
            if name >> 16 in self._keys and name & 0xFFFF in self._addresses:
                link = self.links.get(name) or self._add(*divmod(name, 1 << 16))
                link.delay_s = delay_s
                if link.down_since_s is not None:
                    link.down_since_s = None
                    link.alarm.set(now_s + _YIELD_S * (link.end.node > link.end.peer))
                self._changed(link)

    def expect(self, node: int, peer: int, delay_s: float) -> Link:
        """A link that is about to come up: it answers handshakes, and starts none yet."""
        link = self._add(node, peer)
        link.delay_s = delay_s
        link.alarm.set(self._scheduler.now_s + LINGER_S)
        return link

    def _add(self, node: int, peer: int) -> Link:
        config, scheduler = self._config, self._scheduler
        peer_key, life_s = config.roster.link_keys[peer], config.settings.mix.key_epoch_s
        end = LinkEnd(config.geometry, node, self._keys[node], peer, peer_key, life_s)
        port = config.member.node_port(node)
        link = Link(scheduler, end, port, self._addresses[peer], self._tend)
        self.links[node << 16 | peer] = link
        self._equip(link)
        self._progress_s = scheduler.now_s
        return link

    def unkeyed(self) -> int:
        """How many links are up and have no key."""
        links = self.links.values()
        return sum(link.down_since_s is None and not link.end.sessions.current for link in links)

    def is_starting(self) -> bool:
        """Until the first links are all keyed, but for those whose far end does not answer."""
        if self.links and not self._started:
            stalled = self._scheduler.now_s - self._progress_s > _STALLED_S
            self._started = (stalled and not self._to_greet) or not self.unkeyed()
        return bool(self.links) and not self._started

    def hold(self, link: Link, frame: bytes, leave_s: float) -> None:
        """Keeps a frame for a moment, until its link has a key."""
        if len(link.waiting) < _MAX_WAITING:
            link.waiting.append((frame, leave_s))
        else:
            self._scheduler.drop("link_unkeyed")

    def receive(self, link: Link, datagram: bytes) -> None:
        """Any datagram but a frame."""
        now_s, end = self._scheduler.now_s, link.end
        before = end.sessions.current
        self._send(link, end.shake(datagram, now_s))
        rest_s = end.expire(now_s)
        self._changed(link)
        if end.sessions.current not in (before, None):
            self._scheduler.counters["link_handshakes"] += 1
            self._progress_s = now_s
            self._drop_overdue(link)
            while link.waiting:
                frame, leave_s = link.waiting.popleft()
                self._send_frame(end.node, end.peer, frame, max(leave_s, now_s))
        link.alarm.set(now_s + max(_SOONEST_S, rest_s))

    def _tend(self, link: Link) -> None:
        now_s, end = self._scheduler.now_s, link.end
        name = end.node << 16 | end.peer
        if self.links.get(name) is not link:
            return
        rest_s = end.expire(now_s)
        self._changed(link)
        self._drop_overdue(link)
        if link.down_since_s is None:
            self._send(link, end.repeat(now_s))
            if end.wants_to_greet(now_s):
                self._to_greet[link] = None
                self._greetings.set(now_s + _GREETINGS_EVERY_S)
        elif (left_s := LINGER_S - (now_s - link.down_since_s)) > 0:
            self._send(link, end.repeat(now_s) if end.is_answering else [])
            rest_s = min(rest_s, left_s)
        else:
            end.erase()
            self._changed(link)
            del self.links[name]
            return
        link.alarm.set(now_s + max(_SOONEST_S, rest_s))

    def _greet_some(self) -> None:
        now_s = self._scheduler.now_s
        for link in list(islice(self._to_greet, _GREETINGS_AT_ONCE)):
            del self._to_greet[link]
            if link.down_since_s is None and link.end.wants_to_greet(now_s):
                self._send(link, link.end.greet(now_s))
        if self._to_greet:
            self._greetings.set(now_s + _GREETINGS_EVERY_S)

    def _drop_overdue(self, link: Link) -> None:
        while link.waiting and self._scheduler.now_s - link.waiting[0][1] > OVERDUE_S:
            link.waiting.popleft()
            self._scheduler.drop("link_unkeyed")

    def _send(self, link: Link, datagrams: list[bytes]) -> None:
        """Not by the scheduler's queue of packets, which frames can fill."""
        scheduler, end = self._scheduler, link.end
        arriving = [
            (link.port, datagram, link.address)
            for datagram in datagrams
            if not self.model.loses(end.node, end.peer, scheduler.now_s, self._chance)
        ]
        if arriving:
            scheduler.at(
                scheduler.now_s + link.delay_s, lambda: scheduler.outgoing.extend(arriving)
            )
