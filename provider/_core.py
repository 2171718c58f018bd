"""A provider: the first hop of what its users send, and the last of what they are sent."""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.daemon import Core, Writer, fork
from orbitmix.delivery import (
    Answer,
    Payload,
    Purpose,
    RoundSender,
    Sender,
    SlotContent,
    Tag,
    TaskQueue,
)
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer, answer_limit
from orbitmix.mixing import Keyring
from orbitmix.packet import Arrival, WayBack, open_payload, read_answer, switch
from orbitmix.pir import Client
from orbitmix.settings import Config, read_settings
from orbitmix.transport import NetworkClock, Scheduler, unpack

from ._client_service import ClientService
from ._complaining import complain
from ._disk import disk_alarms
from ._gateway import PublicGateway
from ._mailboxes import Mailboxes
from ._parking_lot import ParkingLot
from ._pickups import Pickups
from ._reassembler import Reassembler
from ._relay import ClientRelay
from ._responder import Responder
from ._spool import Spool
from ._switch import SegmentSwitch
from ._tracing import ChunkTracer
from ._uploads import Uploads

_EXPIRE_EVERY_S = 60.0
_NO_USER = 0

_Answering = Callable[[Callable[[], list[Answer]]], None]


class Provider(Core):
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        new_pir_client: Callable[[], PirClient] = Client,
    ) -> None:
        """The whole wiring. Only `tasks` draws at random by what there is to send."""
        super().__init__(config, scheduler, rng)
        settings, endpoint = self.settings, self.endpoint
        self._node = node = config.member.first_node
        self._clock = NetworkClock()
        self._trace = trace = ChunkTracer(config, self.tracer)
        self._writer = writer = Writer(scheduler)
        self._mailboxes = mailboxes = Mailboxes(config)
        self._mail_waiting = writer.until_written(mailboxes.waiting)

        # The way out, from a user's cell to a link.
        tasks = TaskQueue(config, scheduler, fork(rng))
        self._spool = Spool(config.folder / "spool.db", scheduler, writer, tasks, mailboxes)
        listed = filter(None, map(mailboxes.owner, config.own.mailboxes or ()))
        self._relay = relay = ClientRelay(config, scheduler, set(listed), self._relay_now)
        uploads = Uploads(config, scheduler, self._spool)
        segments = SegmentSwitch(config, tasks)
        ClientService(
            config,
            endpoint,
            rng,
            writer,
            mailboxes,
            self._spool,
            uploads,
            relay,
            segments,
            self._clock,
        )
        self._gateway = gateway = PublicGateway(config, scheduler, rng)
        self._routes = RouteFinder(
            config,
            endpoint,
            rng,
            node,
            lambda: tasks.providers() + gateway.far_ends(),
            new_pir_client,
        )
        self._sender: Sender | RoundSender
        if settings.in_rounds:
            self._sender = sender = RoundSender(
                config,
                scheduler,
                fork(rng),
                home=node,
                ahead_s=self._clock.ahead_s,
                epochs=self._routes.epochs,
                tasks=tasks,
                emit=self._emit,
                reading=trace.reading,
            )
            complain(config, endpoint, sender.watch)
        else:
            self._sender = Sender(
                config,
                scheduler,
                fork(rng),
                home=node,
                rate=settings.traffic.rate,
                epochs=self._routes.epochs,
                tasks=tasks,
                emit=self._emit,
                relayed=relay.next_frame,
                public=gateway.queue,
            )
        self._links = LinkLayer(config, endpoint, rng, self._receive, clock=self._clock)

        # The way in, from a link to a mailbox.
        self._keys = Keyring(config, endpoint)
        network = read_settings(config.network_folder)  # Satellites know nothing of our own rate.
        self._answer_limit = answer_limit(network.traffic.rate) if network.links.police else None
        self._reassembler = reassembler = Reassembler(config, scheduler, writer, mailboxes)
        self._lot = ParkingLot(settings.limits, scheduler)
        self._responder = Responder(
            config, scheduler, writer, reassembler, self._lot, mailboxes, segments, trace
        )
        tasks.add(_NO_USER, Pickups(tasks, reassembler, segments.sought, trace))
        scheduler.every(min(_EXPIRE_EVERY_S, settings.limits.mailbox_s), self._expire)

    def problems(self) -> list[str]:
        parts = self._sender, self._links, self._keys, self._routes
        return [problem for part in parts for problem in part.problems()]

    def alarms(self) -> list[str]:
        disk = disk_alarms(self.config, self._writer, self.scheduler.now_s)
        return disk + self._routes.alarms() + self._sender.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "links_up": self._links.links_up(),
            "links_unkeyed": self._links.links_unkeyed(),
            "link_loss": max(self._links.loss(), self._sender.link_loss()),
            "path_loss": 1 - self._sender.arrival,
            "outgoing": len(self._spool),
            "partial": len(self._reassembler),
            "parked": len(self._lot),
            "mail": self._mail_waiting(),
        } | self._gateway.gauges()

    def close(self) -> None:
        for part in self._writer, self._keys, self._spool, self._mailboxes:
            part.close()

    def _emit(
        self, frame: bytes, leaves_s: float, inside: list[SlotContent] | list[Answer]
    ) -> None:
        self._trace.leaving(frame, inside)
        try:
            self._links.launch(self._node, frame, leaves_s)
        except PeerError as error:  # A client or a reply block chose its first label.
            self.scheduler.drop(error.reason)

    def _relay_now(self, frame: bytes) -> None:
        self.scheduler.counters["packets_sent"] += 1
        self._emit(frame, self.scheduler.now_s, [])

    def _receive(self, node: int, frame: bytes) -> None:
        geometry = self.config.geometry
        if switch(geometry, frame, node):
            raise PeerError("not_a_satellite")
        if self.settings.in_rounds and (answer := read_answer(geometry, frame)):
            self._note_arrival(frame)
            self._take_return(self._relay.owner_of(answer[0]), *answer)
            return
        arrival = self._keys.unwrap(node, frame)
        if not isinstance(arrival, Arrival):
            raise PeerError("not_a_mix")
        self._note_arrival(frame)
        tag = Tag.unpack(arrival.tag)
        if tag.purpose == Purpose.RETURN:
            self._take_return(tag.owner, tag.id, arrival.payload)
            return
        payload: Payload = unpack(open_payload(geometry, arrival.payload), Payload)
        answer_with = None
        if isinstance(self._sender, RoundSender):
            way_back = WayBack.of(geometry, frame, arrival.payload_key)
            answer_with = partial(self._sender.answer, way_back, tag.owner)
        else:
            self._routes.gossip.hear(tag.stamp)
            if payload.reply_block:
                answer_with = partial(self._sender.answer, payload.reply_block)
        self._serve(payload, answer_with)

    def _note_arrival(self, frame: bytes) -> None:
        self.scheduler.counters["packets_received"] += 1
        self._trace.arriving(frame)

    def _take_return(self, owner: int, return_id: bytes, payload: bytes) -> None:
        if owner:
            self._relay.hold_return(owner, return_id, payload)
        else:
            self._sender.open_return(return_id, payload)

    def _serve(self, payload: Payload, answer_with: _Answering | None) -> None:
        """A round trip is answered whatever it asked, and whatever becomes of that."""
        self.scheduler.counters["cover_received"] += not payload.requests
        limit = self._answer_limit
        if answer_with and limit and not limit.admits(self.scheduler.arrived_s):
            self.scheduler.drop("answer_over_rate")
        elif answer_with:
            answer_with(partial(self._responder.answers, payload.requests))
        self._gateway.accept(payload.requests)
        self._responder.accept(payload.requests)

    def _expire(self) -> None:
        if self._links.schedule.problems():  # Our clock may be far ahead, and the mail still fresh.
            return

        def count(expired: object) -> None:
            if isinstance(expired, int):
                self.scheduler.counters["mail_expired"] += expired

        self._writer.submit(partial(self._mailboxes.expire, self.scheduler.now_s), count)
        self._spool.expire(self.scheduler.now_s)
