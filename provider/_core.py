"""A provider: the first hop of what its users send, and the last of what they are sent."""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.daemon import Core, Writer, fork
from orbitmix.delivery import Answer, Filling, Payload, Purpose, Sender, Tag, TaskQueue
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer, answer_limit
from orbitmix.mixing import Keyring
from orbitmix.packet import Arrival, open_payload, switch
from orbitmix.pir import Client
from orbitmix.settings import Config, read_settings
from orbitmix.transport import Scheduler, unpack

from ._client_service import ClientService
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
        self._trace = trace = ChunkTracer(config, self.tracer)
        self._writer = writer = Writer(scheduler)
        self._mailboxes = mailboxes = Mailboxes(config)
        self._mail_waiting = writer.until_written(mailboxes.waiting)

        # The way out, from a user's cell to a link.
        tasks = TaskQueue(config, scheduler, fork(rng))
        self._spool = Spool(config.folder / "spool.db", scheduler, writer, tasks, mailboxes)
        self._relay = relay = ClientRelay(config, scheduler)
        uploads = Uploads(config, scheduler, self._spool)
        segments = SegmentSwitch(config, tasks)
        ClientService(
            config, endpoint, rng, writer, mailboxes, self._spool, uploads, relay, segments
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
        self._links = LinkLayer(config, endpoint, rng, self._receive)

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
        return disk + self._routes.alarms() + self._sender.loops.watch.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "links_up": self._links.links_up(),
            "links_unkeyed": self._links.links_unkeyed(),
            "link_loss": max(self._links.loss(), self._sender.loops.watch.link_loss),
            "path_loss": 1 - self._sender.arrival,
            "outgoing": len(self._spool),
            "partial": len(self._reassembler),
            "parked": len(self._lot),
            "mail": self._mail_waiting(),
        } | self._gateway.gauges()

    def close(self) -> None:
        for part in self._writer, self._keys, self._spool, self._mailboxes:
            part.close()

    def _emit(self, frame: bytes, leaves_s: float, inside: list[Filling] | list[Answer]) -> None:
        self._trace.leaving(frame, inside)
        try:
            self._links.launch(self._node, frame, leaves_s)
        except PeerError as error:  # A client or a reply block chose its first label.
            self.scheduler.drop(error.reason)

    def _receive(self, node: int, frame: bytes) -> None:
        geometry = self.config.geometry
        if switch(geometry, frame, node):
            raise PeerError("not_a_satellite")
        arrival = self._keys.unwrap(node, frame)
        if not isinstance(arrival, Arrival):
            raise PeerError("not_a_mix")
        self.scheduler.counters["packets_received"] += 1
        self._trace.arriving(frame)
        tag = Tag.unpack(arrival.tag)
        if tag.purpose == Purpose.FORWARD:
            self._routes.gossip.hear(tag.stamp)
            self._serve(unpack(open_payload(geometry, arrival.payload), Payload))
        elif tag.owner:
            self._relay.hold_return(tag.owner, tag.id, arrival.payload)
        else:
            self._sender.open_return(tag.id, arrival.payload)

    def _serve(self, payload: Payload) -> None:
        """A round trip is answered whatever it asked, and whatever becomes of that."""
        self.scheduler.counters["cover_received"] += not payload.requests
        limit = self._answer_limit
        if payload.reply_block and limit and not limit.admits(self.scheduler.arrived_s):
            self.scheduler.drop("answer_over_rate")
        elif payload.reply_block:
            answers = partial(self._responder.answers, payload.requests)
            self._sender.answer(payload.reply_block, answers)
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
