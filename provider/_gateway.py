"""The UDP way in and way out for an operator's public traffic. Both are off unless configured.

A datagram is a provider's name, a newline, and data: on the way in it names the far provider, and
on the way out the one that it came from. That one signs it, since any user who routes could
otherwise write to the operator's program. Nothing is ever sent back to a datagram's source.
"""

from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from random import Random

from nacl.exceptions import CryptoError
from nacl.signing import VerifyKey

from orbitmix.daemon import fork
from orbitmix.delivery import Capacity, Public, PublicQueue, Request, size_of
from orbitmix.errors import InputError, PeerError
from orbitmix.mixing import DELAY_CAP_IN_MEANS
from orbitmix.settings import Config, PublicSettings
from orbitmix.transport import Address, Scheduler, pack

_CONTEXT = b"orbitmix public datagram\0"
_LEAST_HOLD_S = 0.03  # So that the time a datagram leaves does not show how busy we are.
_LARGEST_EMPTY = Public(0xFFFF, bytes(64), b"")


class PublicGateway:
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        self._scheduler = scheduler
        self._way_in: _WayIn | None = None
        self._way_out: _WayOut | None = None
        self.queue: PublicQueue | None = None
        if settings := config.own.public:
            if config.settings.in_rounds:
                raise InputError(
                    "public traffic would tell senders apart in rounds: make the testbed with "
                    "--design poisson"
                )
            self.queue = PublicQueue(settings, scheduler)
            self._way_in = _WayIn(config, settings, self.queue)
            if settings.out_port:
                self._way_out = _WayOut(config, settings, settings.out_port, scheduler, fork(rng))
            if settings.port in (config.port, config.member.node_port(config.member.first_node)):
                raise InputError(f"public.port {settings.port} is one of this provider's own ports")
            scheduler.ports[settings.port] = self._way_in.receive

    def far_ends(self) -> list[int]:
        return self.queue.far_ends() if self.queue else []

    def gauges(self) -> dict[str, float]:
        if self.queue is None or self._way_in is None:
            return {}
        return {"public_queued": len(self.queue), "public_max_bytes": self._way_in.max_bytes}

    def accept(self, requests: list[Request]) -> None:
        """Hands out the public datagrams among what a packet brought."""
        for request in requests:
            if isinstance(request, Public):
                if self._way_out is None:
                    raise PeerError("public_no_way_out")
                self._way_out.hand_out(request)


class _WayIn:
    def __init__(self, config: Config, settings: PublicSettings, queue: PublicQueue) -> None:
        self._config = config
        self._queue = queue
        self._signer = config.secrets.signing
        self._senders = [ip_network(sender) for sender in settings.senders]
        self._nodes = {m.name.encode(): m.first_node for m in config.roster.having("provider")}
        # One less, for the longer length field that so much data needs.
        self.max_bytes = Capacity.of(config.geometry).one_way_bytes - size_of(_LARGEST_EMPTY) - 1

    def receive(self, datagram: bytes, source: Address) -> None:
        sender = _unmapped(source[0])
        if not any(sender in network for network in self._senders):
            raise PeerError("public_sender_refused")
        name, newline, data = datagram.partition(b"\n")
        if not newline:
            raise PeerError("public_malformed")
        if (far_end := self._nodes.get(name)) is None:
            raise PeerError("public_unknown_provider")
        if len(data) > self.max_bytes:
            raise PeerError("public_oversize")
        self._queue.check_room()  # Before signing, so that a flood is cheap to refuse.
        home = self._config.member.first_node
        signature = self._signer.sign(_statement(self._config, home, far_end, data)).signature
        self._queue.add(far_end, Public(home, signature, data))


class _WayOut:
    def __init__(
        self, config: Config, settings: PublicSettings, port: int, scheduler: Scheduler, rng: Random
    ) -> None:
        _check_reach(config.own.listen, settings.out_host)
        self._config = config
        self._scheduler = scheduler
        self._rng = rng
        self._from_port = settings.port
        self._address = settings.out_host, port
        members = config.roster.having("provider")
        if settings.providers is not None:
            members = [config.roster.named("provider", name) for name in settings.providers]
        self._sources = {member.first_node: member for member in members}

    def hand_out(self, datagram: Public) -> None:
        """After a delay drawn like a mix's, or the way out would mark the packet it came in."""
        config, scheduler = self._config, self._scheduler
        if (source := self._sources.get(datagram.source)) is None:
            raise PeerError("public_provider_refused")
        statement = _statement(config, datagram.source, config.member.first_node, datagram.data)
        try:
            VerifyKey(source.signing_key).verify(statement, datagram.signature)
        except (CryptoError, ValueError):
            raise PeerError("public_bad_signature") from None
        in_means = min(self._rng.expovariate(1.0), DELAY_CAP_IN_MEANS)
        leaves_s = scheduler.arrived_s + _LEAST_HOLD_S + in_means * config.settings.mix.delay_s
        named = source.name.encode() + b"\n" + datagram.data
        scheduler.send_at(leaves_s, (self._from_port, named, self._address))
        scheduler.counters["public_received"] += 1


def _statement(config: Config, source: int, far_end: int, data: bytes) -> bytes:
    return _CONTEXT + pack([config.roster.signing_key, source, far_end, data])


def _unmapped(host: str) -> IPv4Address | IPv6Address:
    """A socket that takes both families gives IPv4 addresses in IPv6's form."""
    address = ip_address(host)
    return (isinstance(address, IPv6Address) and address.ipv4_mapped) or address


def _check_reach(listen: str, out_host: str) -> None:
    with suppress(ValueError):  # `listen` may be a name, of which nothing is known here.
        near, far = ip_address(listen), ip_address(out_host)
        if (near.is_loopback and not far.is_loopback) or (
            near.version != far.version and listen != "::"
        ):
            raise InputError(
                f"public.out_host {out_host} cannot be reached from {listen}, where this provider "
                "listens: change one of them in its config.toml"
            )
