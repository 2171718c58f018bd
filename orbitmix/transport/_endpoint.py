"""A control port: it serves methods, and calls those of its peers."""

from collections.abc import Callable
from typing import Generic

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from orbitmix.errors import PeerError

from ._agenda import Address, Agenda
from ._caller import CallError, Channel, Peer
from ._frames import Method, Request, Response
from ._server import Asked, Server, Service
from ._session import DATAGRAM_BYTES, Kind, reset_digest


def anyone(key: bytes) -> bool:
    return True


class Endpoint:
    def __init__(
        self, agenda: Agenda, port: int, secret: bytes, requests_per_s: float = 200.0
    ) -> None:
        self.agenda = agenda
        self._port = port
        self._secret = X25519PrivateKey.from_private_bytes(secret)
        self._server = Server(agenda, port, self._secret, requests_per_s)
        self._channels: dict[Peer, Channel] = {}
        agenda.ports[port] = self._receive

    def serve(
        self,
        method: Method[Request, Response],
        handle: Callable[[Asked[Request, Response]], None],
        allows: Callable[[bytes], bool],
    ) -> None:
        """Serves `method` to the keys that `allows` accepts. An OrbitmixError is a refusal."""
        self._server.services[method.code] = Service(method, handle, allows)

    def channel(self, peer: Peer) -> Channel:
        if peer not in self._channels:
            self._channels[peer] = Channel(self.agenda, self._port, self._secret, peer)
        return self._channels[peer]

    def _receive(self, datagram: bytes, source: Address) -> None:
        if len(datagram) != DATAGRAM_BYTES:
            raise PeerError("bad_size")
        kind, channels = datagram[0], self._channels.values()
        # A response names no session, since peers may be known by name; we try the few there are.
        if kind == Kind.TO_SERVER:
            self._server.take_data(datagram, source)
        elif kind == Kind.HELLO:
            self._server.take_hello(datagram, source)
        elif kind == Kind.TO_CALLER:
            if not any(channel.take_data(datagram) for channel in channels):
                raise PeerError("no_session")
        elif kind == Kind.WELCOME:
            if not any(channel.take_welcome(datagram) for channel in channels):
                raise PeerError("stray_welcome")
        elif kind == Kind.RESET:
            if not any(channel.take_reset(reset_digest(datagram)) for channel in channels):
                raise PeerError("stray_reset")
        else:
            raise PeerError("bad_version")


class Poll(Generic[Request, Response]):
    """Calls a method on a fixed beat, one call at a time."""

    def __init__(
        self,
        endpoint: Endpoint,
        peer: Peer,
        method: Method[Request, Response],
        period_s: float,
        ask: Callable[[], Request | None],
        take: Callable[[Response], None],
        pad_to: int = 0,
    ) -> None:
        """`ask` gives the next request, or None to skip the beat; `take` gets each response."""
        self._channel = endpoint.channel(peer)
        self._method = method
        self._ask = ask
        self._take = take
        self._pad_to = pad_to
        self._waiting = False
        self.error: CallError | None = None
        """Why the latest call failed, if it did."""
        endpoint.agenda.every(period_s, self.now)

    def now(self) -> None:
        if not self._waiting and (request := self._ask()) is not None:
            self._waiting = True
            self._channel.call(self._method, request, self._done, pad_to=self._pad_to)

    def _done(self, result: Response | CallError) -> None:
        self._waiting = False
        if isinstance(result, CallError):
            self.error = result
        else:
            self.error = None
            self._take(result)
