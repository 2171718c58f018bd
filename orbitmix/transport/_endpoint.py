"""A control port: it serves methods, and calls those of its peers."""

from collections.abc import Callable
from typing import Generic

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from orbitmix.errors import PeerError

from ._caller import CallError, Channel, Peer
from ._frames import Method, Request, Response
from ._scheduler import Address, Scheduler
from ._server import Asked, Server, Service
from ._session import DATAGRAM_BYTES, Kind, reset_digest


def anyone(key: bytes) -> bool:
    return True


class Endpoint:
    def __init__(
        self, scheduler: Scheduler, port: int, secret: bytes, requests_per_s: float = 200.0
    ) -> None:
        self.scheduler = scheduler
        self._port = port
        self._secret = X25519PrivateKey.from_private_bytes(secret)
        self._server = Server(scheduler, port, self._secret, requests_per_s)
        self._channels: dict[Peer, Channel] = {}
        scheduler.ports[port] = self._receive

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
            self._channels[peer] = Channel(self.scheduler, self._port, self._secret, peer)
        return self._channels[peer]

    def _receive(self, datagram: bytes, source: Address) -> None:
        if len(datagram) != DATAGRAM_BYTES:
            raise PeerError("bad_size")
        kind, channels = datagram[0], self._channels.values()
        # A response names no session, since peers may be known by name; we try the few there are.
        if kind == Kind.TO_SERVER:
            self._server.open_data(datagram, source)
        elif kind == Kind.HELLO:
            self._server.answer_hello(datagram, source)
        elif kind == Kind.TO_CALLER:
            if not any(channel.open_data(datagram) for channel in channels):
                raise PeerError("no_session")
        elif kind == Kind.WELCOME:
            if not any(channel.accept_welcome(datagram) for channel in channels):
                raise PeerError("stray_welcome")
        elif kind == Kind.RESET:
            if not any(channel.obey_reset(reset_digest(datagram)) for channel in channels):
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
        handle: Callable[[Response], None],
        pad_to: int = 0,
    ) -> None:
        """`ask` gives the next request, or None to skip the beat; `handle` gets each response."""
        self._channel = endpoint.channel(peer)
        self._method = method
        self._ask = ask
        self._handle = handle
        self._pad_to = pad_to
        self._waiting = False
        self.error: CallError | None = None
        """Why the latest call failed, if it did."""
        endpoint.scheduler.every(period_s, self.now)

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
            self._handle(result)
