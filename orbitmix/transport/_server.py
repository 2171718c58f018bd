"""The serving side of the control protocol. It only ever answers, and all it keeps is bounded."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from msgspec import Struct

from orbitmix import noise
from orbitmix.errors import OrbitmixError, PeerError

from . import _datagrams as datagrams
from . import _frames as frames
from ._datagrams import KIND_BYTES, Kind
from ._delay_line import Address
from ._frames import Arriving, Frame, Method, Request, Response
from ._scheduler import Scheduler

T = TypeVar("T")

_MAX_UNPROVEN = 256
_MAX_SESSIONS = 2048
_MAX_EXCHANGES = 4 * frames.MAX_CALLS
_MAX_BUFFERED_BYTES = 256 << 20
_IDLE_S = 120.0
_BURST_S = 2.0


class _Exchange(Struct):
    request: Arriving | None
    """None once it is with the handler."""
    buffered_bytes: int = 0
    code: int = frames.OK
    response: bytes | None = None


class _Offer(NamedTuple):
    """A session that we have welcomed a caller to, and that it has yet to use."""

    key: bytes
    channel: bytes
    session: noise.Session
    resumed: bool
    """It takes over the calls of the session before."""
    handshake: bytes
    welcome: bytes


@dataclass
class _Visitor:
    address: Address
    key: bytes
    channel: bytes
    sessions: noise.Sessions
    heard_s: float
    allowance_s: float = 0.0
    """A leaky bucket: when the requests so far would have been used up at the allowed rate."""
    oldest_call: int = 0
    exchanges: dict[int, _Exchange] = field(default_factory=dict)


class Asked(Struct, Generic[Request, Response], frozen=True):
    """A request, to be answered once, at once or later."""

    request: Request
    caller: bytes
    """The caller's public key, which the session has proved."""
    _respond: Callable[[int, bytes], None]

    def answer(self, response: Response, pad_to: int = 0) -> None:
        self._respond(frames.OK, frames.pack(response, pad_to))

    def refuse(self, reason: str) -> None:
        self._respond(frames.REFUSED, frames.pack(reason))


@dataclass(frozen=True)
class Service:
    method: Method[Any, Any]
    handle: Callable[[Asked[Any, Any]], None]
    allows: Callable[[bytes], bool]


class Server:
    def __init__(
        self,
        scheduler: Scheduler,
        port: int,
        key: noise.StaticKey,
        requests_per_s: float,
        life_s: float,
    ) -> None:
        self.services: dict[int, Service] = {}
        self._scheduler = scheduler
        self._port = port
        self._key = key
        self._life_s = life_s
        self._request_cost_s = 1 / requests_per_s
        # Apart, so that a flood of hellos from forged addresses cannot push out real sessions.
        self._hellos: dict[Address, noise.Assembler] = {}
        self._unproven: dict[Address, _Offer] = {}
        self._visitors: OrderedDict[Address, _Visitor] = OrderedDict()
        self._buffered_bytes = 0

    def answer_hello(self, datagram: bytes, source: Address) -> None:
        part, offer = datagrams.part_in(datagram), self._unproven.get(source)
        if offer is None or offer.handshake != part.handshake:
            assembler = self._hellos.pop(source, None) or noise.Assembler(datagrams.HELLO_BYTES)
            if (hello := assembler.add(part)) is None:
                _remember(self._hellos, source, assembler)
                return
            offer = self._offer(part.handshake, hello, source)
            _remember(self._unproven, source, offer)
        elif part.number:  # One welcome for each repeat of the hello, not for each part.
            raise PeerError("duplicate")
        self._scheduler.outgoing.append((self._port, offer.welcome, source))

    def _offer(self, handshake: bytes, hello: bytes, source: Address) -> _Offer:
        greeted = self._key.read_hello(hello, datagrams.PROLOGUE)
        key, channel = greeted.static, greeted.payload
        resumed = self._visitor_on(source, key, channel) is not None
        known = datagrams.RESUMED if resumed else datagrams.NEW
        session, message = greeted.answer(self._scheduler.now_s, known)
        (welcome,) = datagrams.in_parts(Kind.WELCOME, handshake, message)
        return _Offer(key, channel, session, resumed, handshake, welcome)

    def _visitor_on(self, source: Address, key: bytes, channel: bytes) -> _Visitor | None:
        visitor = self._visitors.get(source)
        return visitor if visitor and (visitor.key, visitor.channel) == (key, channel) else None

    def _admit(self, offer: _Offer, source: Address) -> _Visitor | None:
        """None if the calls that the caller was promised it could go on with are gone."""
        now_s = self._scheduler.now_s
        del self._unproven[source]
        if not offer.resumed:
            self._dismiss(source)
            sessions = noise.Sessions(self._life_s)
            self._visitors[source] = _Visitor(source, offer.key, offer.channel, sessions, now_s)
        if visitor := self._visitor_on(source, offer.key, offer.channel):
            visitor.sessions.switch_to(offer.session, now_s)
        return visitor

    def expire(self) -> None:
        """To be called on a beat. Erases old keys, and those of callers who have gone."""
        now_s = self._scheduler.now_s
        for source, offer in list(self._unproven.items()):
            if offer.session.age_s(now_s) >= self._life_s:
                del self._unproven[source]
        for source, visitor in list(self._visitors.items()):
            visitor.sessions.expire(now_s)
            renewing = source in self._unproven
            if not (visitor.sessions.current or renewing) or now_s - visitor.heard_s > _IDLE_S:
                self._dismiss(source)

    def open_data(self, datagram: bytes, source: Address) -> None:
        visitor = self._visitors.get(source)
        plain = visitor.sessions.open(datagram, KIND_BYTES) if visitor else None
        if plain is None and (offer := self._unproven.get(source)):
            plain = offer.session.open(datagram, KIND_BYTES)
            if plain is not None:
                visitor = self._admit(offer, source)
        if visitor is None or plain is None:
            self._scheduler.outgoing.append((self._port, datagrams.make_reset(datagram), source))
            raise PeerError("no_session")
        visitor.heard_s = self._scheduler.now_s
        self._visitors.move_to_end(source)
        self._make_room()
        self._dispatch_frame(visitor, Frame.parse(plain))

    def _make_room(self) -> None:
        """Dismisses those heard from longest ago. A caller that is dismissed greets again."""
        visitors = self._visitors
        while len(visitors) > (1 if self._buffered_bytes > _MAX_BUFFERED_BYTES else _MAX_SESSIONS):
            self._dismiss(next(iter(visitors)))

    def _dismiss(self, address: Address) -> None:
        if visitor := self._visitors.pop(address, None):
            visitor.sessions.erase()  # A request that is still with its handler holds on to it.
            self._forget(visitor, list(visitor.exchanges))

    def _forget(self, visitor: _Visitor, calls: list[int]) -> None:
        for call in calls:
            self._buffered_bytes -= visitor.exchanges.pop(call).buffered_bytes

    def _hold(self, exchange: _Exchange, size: int) -> None:
        self._buffered_bytes += size - exchange.buffered_bytes
        exchange.buffered_bytes = size

    def _dispatch_frame(self, visitor: _Visitor, frame: Frame) -> None:
        exchanges = visitor.exchanges
        if frame.oldest_call > visitor.oldest_call:
            visitor.oldest_call = frame.oldest_call
            self._forget(visitor, [call for call in exchanges if call < frame.oldest_call])
        if len(exchanges) > _MAX_EXCHANGES:  # Quick calls have piled up behind a slow one.
            answered = (call for call in exchanges if exchanges[call].response is not None)
            self._forget(visitor, [next(answered, min(exchanges))])
        exchange = exchanges.get(frame.call)
        if exchange is None:
            if frame.call < visitor.oldest_call or frame.kind == frames.WANT:
                return
            if (exchange := self._begin(visitor, frame)) is None:
                return
        if exchange.response is not None:
            if frame.kind != frames.PART:
                wanted = frame.wanted if frame.kind == frames.WANT else None
                self._send_response(visitor, frame.call, exchange, wanted)
        elif frame.kind != frames.WANT:
            self._add_part(visitor, exchange, frame)

    def _begin(self, visitor: _Visitor, frame: Frame) -> _Exchange | None:
        """Opens an exchange, unless the request is refused on sight."""
        now_s = self._scheduler.now_s
        service = self.services.get(frame.code)
        if service is None or not service.allows(visitor.key):
            reason = "not allowed"
        elif frame.size > service.method.request_bytes:
            reason = "request too large"
        elif visitor.allowance_s > now_s + _BURST_S:
            reason = "too many requests"
        else:
            visitor.allowance_s = max(visitor.allowance_s, now_s) + self._request_cost_s
            exchange = visitor.exchanges[frame.call] = _Exchange(Arriving(frame.size))
            self._hold(exchange, frame.size)
            return exchange
        self._scheduler.drop(reason.replace(" ", "_"))
        refusal = _Exchange(None, code=frames.REFUSED, response=frames.pack(reason))
        if frame.kind == frames.LAST_PART:
            self._send_response(visitor, frame.call, refusal)
        return None

    def _add_part(self, visitor: _Visitor, exchange: _Exchange, frame: Frame) -> None:
        arriving = exchange.request
        if arriving and (body := arriving.add(frame)) is not None:
            exchange.request = None
            self._handle(visitor, exchange, frame, body)
        elif frame.kind == frames.LAST_PART:  # An empty want says that we are working on it.
            wanted = arriving.next_window() if arriving else []
            self._send(visitor, [frames.want(frame.call, 0, wanted)])

    def _handle(self, visitor: _Visitor, exchange: _Exchange, frame: Frame, body: bytes) -> None:
        respond = partial(self._respond, visitor, frame.call, exchange)
        try:
            service = self.services.get(frame.code)
            if service is None or not service.allows(visitor.key):
                raise PeerError("not_allowed")
            service.handle(Asked(frames.unpack(body, service.method.request), visitor.key, respond))
        except OrbitmixError as error:
            respond(frames.REFUSED, frames.pack(str(error)))
        except Exception as error:  # The caller must not be left waiting, whatever went wrong.
            reason = error.reason if isinstance(error, PeerError) else "internal error"
            respond(frames.REFUSED, frames.pack(reason))
            raise

    def _respond(
        self, visitor: _Visitor, call: int, exchange: _Exchange, code: int, response: bytes
    ) -> None:
        if visitor.exchanges.get(call) is exchange:
            exchange.code, exchange.response = code, response
            self._hold(exchange, len(response))
            self._send_response(visitor, call, exchange)

    def _send_response(
        self, visitor: _Visitor, call: int, exchange: _Exchange, wanted: Sequence[int] | None = None
    ) -> None:
        self._send(visitor, frames.parts(exchange.code, call, 0, exchange.response or b"", wanted))

    def _send(self, visitor: _Visitor, plain: list[bytes]) -> None:
        if session := visitor.sessions.current:
            for data in datagrams.seal(session, Kind.TO_CALLER, plain):
                self._scheduler.outgoing.append((self._port, data, visitor.address))


def _remember(table: dict[Address, T], source: Address, value: T) -> None:
    table[source] = value
    if len(table) > _MAX_UNPROVEN:
        del table[next(iter(table))]
