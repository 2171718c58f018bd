"""A control port: it serves methods, and calls those of its peers."""

from collections.abc import Callable
from typing import Generic

from orbitmix.errors import PeerError
from orbitmix.noise import StaticKey

from . import _datagrams as datagrams
from ._caller import CallError, Channel, Peer
from ._datagrams import DATAGRAM_BYTES, VERSION, Kind, reset_digest
from ._delay_line import Address
from ._frames import Method, Request, Response
from ._scheduler import Scheduler
from ._server import Asked, Server, Service
from ._versions import VersionClashes, version_clash

_TEND_EVERY_S = 1.0


def anyone(key: bytes) -> bool:
    return True


class Endpoint:
    def __init__(
        self,
        scheduler: Scheduler,
        port: int,
        secret: bytes,
        requests_per_s: float = 200.0,
        key_life_s: float = 120.0,
        new_key: Callable[[bytes], StaticKey] = StaticKey,
    ) -> None:
        """Every session's keys are erased within `key_life_s` of its handshake."""
        self.scheduler = scheduler
        self.clashes = VersionClashes(scheduler)
        self._port = port
        self._key = new_key(secret)
        self._life_s = key_life_s - _TEND_EVERY_S
        self._server = Server(scheduler, port, self._key, requests_per_s, self._life_s)
        self._channels: dict[Peer, Channel] = {}
        self._channel_at: dict[Address, Channel] = {}
        scheduler.ports[port] = self._receive
        scheduler.every(_TEND_EVERY_S, self._tend)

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
            self._channels[peer] = self._channel_at[peer.address] = Channel(
                self.scheduler, self._port, self._key, peer, self._life_s
            )
        return self._channels[peer]

    def _tend(self) -> None:
        self._server.expire()
        for channel in self._channels.values():
            channel.renew()

    def _receive(self, datagram: bytes, source: Address) -> None:
        if len(datagram) != DATAGRAM_BYTES:
            raise PeerError("bad_size")
        kind, channels = datagram[0], self._channels.values()
        if kind == Kind.TO_SERVER:
            self._server.open_data(datagram, source)
        elif kind == Kind.TO_CALLER:
            self._open_response(datagram, source)
        elif kind == Kind.HELLO:
            self._server.answer_hello(datagram, source)
        elif kind == Kind.WELCOME:
            if not any(channel.accept_welcome(datagram) for channel in channels):
                raise PeerError("stray_welcome")
        elif kind == Kind.RESET:
            if not any(channel.obey_reset(reset_digest(datagram)) for channel in channels):
                raise PeerError("stray_reset")
        elif not datagram.startswith(datagrams.PROBE_START):
            self._meet_other_version(datagram, source)
            raise PeerError("bad_version")

    def _open_response(self, datagram: bytes, source: Address) -> None:
        """It names no session, and a peer may be known by name: then we try the few there are."""
        likely = self._channel_at.get(source)
        if likely and likely.open_data(datagram):
            return
        if not any(channel.open_data(datagram) for channel in self._channels.values()):
            raise PeerError("no_session")

    def _meet_other_version(self, datagram: bytes, source: Address) -> None:
        version = datagrams.version_of(datagram)
        if datagrams.is_of_any_version(Kind.HELLO, datagram):
            self.clashes.note(version_clash("a caller", "control", version, VERSION))
            self.scheduler.outgoing.append((self._port, datagrams.make_reset(datagram), source))
        elif datagrams.is_of_any_version(Kind.RESET, datagram):
            for channel in list(self._channels.values()):
                if channel.greeted_with(reset_digest(datagram)):
                    clash = version_clash(channel.peer.name, "control", version, VERSION)
                    self.clashes.note(clash)
                    channel.give_up(clash)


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
