"""A provider: the first hop of what its users send, and the last of what they are sent."""

from collections.abc import Callable
from random import Random

from orbitmix.daemon import Core
from orbitmix.delivery import Capacity, Chunk, Payload, Purpose, Sender, Tag
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer
from orbitmix.mixing import Keyring
from orbitmix.packet import Arrival, fingerprint, open_payload, switch
from orbitmix.pir import Client
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler, unpack

from ._client_service import ClientService
from ._mailboxes import Mailboxes
from ._reassembler import Reassembler
from ._replies import Replies
from ._spool import Spool

_EXPIRE_EVERY_S = 60.0


class Provider(Core):
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        new_pir_client: Callable[[], PirClient] = Client,
    ) -> None:
        super().__init__(config, scheduler, rng)
        self._node = node = config.member.first_node
        self._geometry = config.geometry
        self._links = LinkLayer(config, self.endpoint, rng, self._receive)
        self._keys = Keyring(config, self.endpoint)
        self._routes = RouteFinder(
            config, self.endpoint, rng, node, lambda: self._sender.wanted(), new_pir_client
        )
        self._sender: Sender = Sender(
            config,
            scheduler,
            rng,
            self._routes.epochs,
            node,
            self.settings.traffic.rate,
            self._emit,
        )
        self._mailboxes = Mailboxes(config.folder / "mail.db", self.settings)
        for mailbox in config.own.mailboxes or ():
            self._mailboxes.register(mailbox)
        self._spool = Spool(config.folder / "spool.db", scheduler, self._sender, self._mailboxes)
        capacity = Capacity.of(config.geometry)
        self._reassembler = Reassembler(self._mailboxes, self.settings.limits, capacity, scheduler)
        self._replies = Replies(config, scheduler, rng, self._reassembler, self._mailboxes)
        self._clients = ClientService(config, self.endpoint, rng, self._mailboxes, self._spool)
        self._sender.supplies.append(self._replies.supply)
        self._sender.relay = self._clients.relay.next_frame
        if tracer := self.tracer:
            self._sender.trace = lambda packet, chunk: tracer.saw(node, packet, chunk=chunk)
        scheduler.every(min(_EXPIRE_EVERY_S, self.settings.limits.mailbox_s), self._expire)

    def problems(self) -> list[str]:
        return self._links.schedule.problems() + self._keys.problems() + self._routes.problems()

    def alarms(self) -> list[str]:
        return self._routes.alarms() + self._sender.loops.watch.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "links_up": self._links.links_up(),
            "link_loss": self._sender.loops.watch.link_loss,
            "path_loss": 1 - self._sender.arrival,
            "outgoing": len(self._spool),
            "partial": len(self._reassembler),
            "mail": self._mailboxes.waiting(),
        }

    def close(self) -> None:
        for part in self._keys, self._spool, self._mailboxes:
            part.close()

    def _emit(self, frame: bytes, leaves_s: float) -> None:
        try:
            self._links.launch(self._node, frame, leaves_s)
        except PeerError as error:  # A client or a reply block chose its first label.
            self.scheduler.drop(error.reason)

    def _receive(self, node: int, frame: bytes) -> None:
        if switch(self._geometry, frame, node):
            raise PeerError("not_a_satellite")
        arrival = self._keys.unwrap(node, frame)
        if not isinstance(arrival, Arrival):
            raise PeerError("not_a_mix")
        self.scheduler.counters["packets_received"] += 1
        tag = Tag.unpack(arrival.tag)
        if tag.purpose == Purpose.DROP:
            self.scheduler.counters["cover_received"] += 1
        elif tag.purpose == Purpose.PAYLOAD:
            self._route_payload(
                unpack(open_payload(self._geometry, arrival.payload), Payload), frame
            )
        elif tag.owner:
            self._clients.relay.hold_return(tag.owner, tag.id, arrival.payload)
        else:
            self._sender.open_return(tag.id, arrival.payload)

    def _route_payload(self, payload: Payload, frame: bytes) -> None:
        if not isinstance(payload, Chunk):
            self._replies.receive_collect(payload)
            return
        if payload.data:
            self.scheduler.counters["chunks_received"] += 1
            if self.tracer:
                chunk = (payload.id, payload.stripe, payload.index)
                self.tracer.saw(self._node, fingerprint(self._geometry, frame), chunk=chunk)
        self._replies.receive_chunk(payload)

    def _expire(self) -> None:
        try:
            self.scheduler.counters["mail_expired"] += self._mailboxes.expire(self.scheduler.now_s)
            self._spool.expire(self.scheduler.now_s)
        except StorageError:
            self.scheduler.counters["storage_errors"] += 1
