"""A provider: the first hop of what its users send, and the last of what they are sent."""

from collections.abc import Callable
from random import Random

from orbitmix.daemon import Core
from orbitmix.delivery import Chunk, Courier, Parcel, Purpose, Room, Tag
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer
from orbitmix.mixing import Keyring
from orbitmix.packet import Arrival, fingerprint, open_payload, switch
from orbitmix.pir import Client
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Agenda, unpack

from .assembly import Assembly
from .desk import Desk
from .mailboxes import Mailboxes
from .replies import Replies
from .spool import Spool

_EXPIRE_EVERY_S = 60.0


class Provider(Core):
    def __init__(
        self,
        config: Config,
        agenda: Agenda,
        rng: Random,
        new_pir_client: Callable[[], PirClient] = Client,
    ) -> None:
        super().__init__(config, agenda, rng)
        self._node = node = config.member.first_node
        self._geometry = config.geometry
        self._links = LinkLayer(config, self.endpoint, rng, self._take)
        self._keys = Keyring(config, self.endpoint)
        self._routes = RouteFinder(
            config, self.endpoint, rng, node, lambda: self._courier.wanted(), new_pir_client
        )
        self._courier: Courier = Courier(
            config, agenda, rng, self._routes.epochs, node, self.settings.traffic.rate, self._emit
        )
        self._mailboxes = Mailboxes(config.folder / "mail.db", self.settings)
        for mailbox in config.own.mailboxes or ():
            self._mailboxes.register(mailbox)
        self._spool = Spool(config.folder / "spool.db", agenda, self._courier, self._mailboxes)
        room = Room.of(config.geometry)
        self._assembly = Assembly(self._mailboxes, self.settings.limits, room, agenda)
        self._replies = Replies(config, agenda, rng, self._assembly, self._mailboxes)
        self._desk = Desk(config, self.endpoint, rng, self._mailboxes, self._spool)
        self._courier.supplies.append(self._replies.supply)
        self._courier.relay = self._desk.relay.next_frame
        if tracer := self.tracer:
            self._courier.trace = lambda packet, chunk: tracer.saw(node, packet, chunk=chunk)
        agenda.every(min(_EXPIRE_EVERY_S, self.settings.limits.mailbox_s), self._expire)

    def problems(self) -> list[str]:
        return self._links.schedule.problems() + self._keys.problems() + self._routes.problems()

    def alarms(self) -> list[str]:
        return self._routes.alarms() + self._courier.loops.watch.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "links_up": self._links.links_up(),
            "link_loss": self._courier.loops.watch.link_loss,
            "path_loss": 1 - self._courier.arrival,
            "outgoing": len(self._spool),
            "partial": len(self._assembly),
            "mail": self._mailboxes.waiting(),
        }

    def close(self) -> None:
        for part in self._keys, self._spool, self._mailboxes:
            part.close()

    def _emit(self, frame: bytes, leaves_s: float) -> None:
        try:
            self._links.launch(self._node, frame, leaves_s)
        except PeerError as error:  # A client or a reply block chose its first label.
            self.agenda.drop(error.reason)

    def _take(self, node: int, frame: bytes) -> None:
        if switch(self._geometry, frame, node):
            raise PeerError("not_a_satellite")
        arrival = self._keys.unwrap(node, frame)
        if not isinstance(arrival, Arrival):
            raise PeerError("not_a_mix")
        self.agenda.counters["packets_received"] += 1
        tag = Tag.unpack(arrival.tag)
        if tag.purpose == Purpose.DROP:
            self.agenda.counters["cover_received"] += 1
        elif tag.purpose == Purpose.PARCEL:
            self._take_parcel(unpack(open_payload(self._geometry, arrival.payload), Parcel), frame)
        elif tag.owner:
            self._desk.relay.hold_return(tag.owner, tag.id, arrival.payload)
        else:
            self._courier.take_return(tag.id, arrival.payload)

    def _take_parcel(self, parcel: Parcel, frame: bytes) -> None:
        if not isinstance(parcel, Chunk):
            self._replies.take_collect(parcel)
            return
        if parcel.data:
            self.agenda.counters["chunks_received"] += 1
            if self.tracer:
                chunk = (parcel.id, parcel.stripe, parcel.index)
                self.tracer.saw(self._node, fingerprint(self._geometry, frame), chunk=chunk)
        self._replies.take_chunk(parcel)

    def _expire(self) -> None:
        try:
            self.agenda.counters["mail_expired"] += self._mailboxes.expire(self.agenda.now_s)
            self._spool.expire(self.agenda.now_s)
        except StorageError:
            self.agenda.counters["storage_errors"] += 1
