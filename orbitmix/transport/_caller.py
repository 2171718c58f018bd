"""The calling side of the control protocol: one `Channel` for each server.

A call ends exactly once, with the response or a `CallError`. When a session is lost, the calls
under way start over in a new one, so a request may be handled twice and handlers are idempotent.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from orbitmix.errors import OrbitmixError, PeerError

from . import _frames as frames
from ._frames import Arriving, Frame, Method, Request, Response
from ._scheduler import Address, Alarm, Lookup, Scheduler
from ._session import Greeting, Session, digest

_RETRY_S = 0.4
_SILENCE_S = 6.0  # Then we greet again: the server, or we ourselves, may have a new address.


class CallError(OrbitmixError):
    pass


class Unreachable(CallError):
    pass


class UnknownHost(Unreachable):
    pass


class Refused(CallError):
    """The server said no; the text is its reason."""


class Peer(NamedTuple):
    name: str
    address: Address
    key: bytes


@dataclass
class _Call:
    method: Method[Any, Any]
    body: bytes
    done: Callable[[Any], None]
    patience_s: float
    heard_s: float
    """When the server last showed progress on this call."""
    retry_s: float = 0.0
    response: Arriving | None = None


class Channel:
    def __init__(
        self, scheduler: Scheduler, port: int, secret: X25519PrivateKey, peer: Peer
    ) -> None:
        self.peer = peer
        self._scheduler = scheduler
        self._port = port
        self._secret = secret
        self._greeting: Greeting | None = None
        self._session: Session | None = None
        self._heard_s = 0.0
        self._greet_s = 0.0
        self._recent: deque[bytes] = deque(maxlen=frames.MAX_CALLS)
        self._calls: dict[int, _Call] = {}
        self._last_call = 0
        self._alarm = Alarm(scheduler, self._retry)

    def call(
        self,
        method: Method[Request, Response],
        request: Request,
        done: Callable[[Response | CallError], None],
        *,
        patience_s: float = 5.0,
        pad_to: int = 0,
    ) -> None:
        """Gives up once the server has been silent about the call for `patience_s`."""
        now_s = self._scheduler.now_s
        if len(self._calls) >= frames.MAX_CALLS:
            self._scheduler.at(now_s, lambda: done(Refused("too many calls at once")))
            return
        if not self._calls:
            self._heard_s = now_s
        self._last_call += 1
        call = _Call(method, frames.pack(request, pad_to), done, patience_s, now_s)
        self._calls[self._last_call] = call
        if self._session:
            self._send_request(self._last_call, range(frames.WINDOW))
        else:
            self._greet()
        self._alarm.set(self._scheduler.on_beat(now_s + _RETRY_S))

    def accept_welcome(self, datagram: bytes) -> bool:
        if not self._greeting or not (session := self._greeting.finish(datagram)):
            return False
        self._greeting, self._session = None, session
        self._heard_s = self._scheduler.now_s
        for number, call in self._calls.items():
            call.response = None
            self._send_request(number, range(frames.WINDOW))
        return True

    def obey_reset(self, of: bytes) -> bool:
        if of not in self._recent:
            return False
        self._forget_session()
        self._greet()
        return True

    def open_data(self, datagram: bytes) -> bool:
        if not self._session or (plain := self._session.open(datagram)) is None:
            return False
        frame = Frame.parse(plain)
        self._heard_s = self._scheduler.now_s
        if call := self._calls.get(frame.call):
            call.heard_s, call.retry_s = self._heard_s, self._heard_s + _RETRY_S
            if frame.kind == frames.WANT:
                self._send_request(frame.call, frame.wanted)
            else:
                self._add_part(call, frame)
        return True

    def _add_part(self, call: _Call, frame: Frame) -> None:
        if frame.size > call.method.response_bytes:
            self._end(frame.call, Refused(f"{self.peer.name} sent too large a response"))
            return
        call.response = call.response or Arriving(frame.size)
        call.response.add(frame)
        if call.response.complete:
            self._end(frame.call, self._result(call.method, frame.code, call.response.body()))
        elif frame.kind == frames.LAST_PART:
            self._send([frames.want(frame.call, min(self._calls), call.response.next_window())])

    def _result(self, method: Method[Any, Any], code: int, body: bytes) -> Any:
        try:
            if code == frames.OK:
                return frames.unpack(body, method.response)
            return Refused(frames.unpack(body, str))
        except PeerError as error:
            self._scheduler.drop(error.reason)
            return Refused(f"{self.peer.name} sent a malformed response")

    def _end(self, number: int, result: Any) -> None:
        self._calls.pop(number).done(result)

    def _retry(self) -> None:
        now_s = self._scheduler.now_s
        if not self._calls:
            return
        self._alarm.set(now_s + _RETRY_S / 2)
        silent_s = now_s - self._heard_s
        if silent_s > min(_SILENCE_S, *(call.patience_s for call in self._calls.values())):
            self._heard_s = now_s
            self._forget_session()
        host, port = self.peer.address
        lookup = self._scheduler.unresolved.get(host)
        for number, call in list(self._calls.items()):
            if lookup is Lookup.PENDING:  # The server has not been asked yet, so it is not late.
                call.heard_s = now_s
            if lookup is Lookup.FAILED:
                self._end(number, UnknownHost(f"cannot find the host {host}"))
            elif now_s - call.heard_s > call.patience_s:
                self._end(number, Unreachable(f"{self.peer.name} at {host}:{port} does not answer"))
            elif not self._session:
                self._greet()
            elif now_s >= call.retry_s and call.response:
                call.retry_s = now_s + _RETRY_S
                self._send([frames.want(number, min(self._calls), call.response.next_window())])
            elif now_s >= call.retry_s:
                self._send_request(number, [frames.fragments(len(call.body)) - 1])

    def _forget_session(self) -> None:
        self._session = self._greeting = None
        self._recent.clear()

    def _greet(self) -> None:
        if self._scheduler.now_s >= self._greet_s:
            self._greet_s = self._scheduler.now_s + _RETRY_S
            self._greeting = self._greeting or Greeting(self._secret, self.peer.key)
            self._scheduler.outgoing.append((self._port, self._greeting.hello, self.peer.address))

    def _send_request(self, number: int, wanted: Iterable[int]) -> None:
        call = self._calls[number]
        call.retry_s = self._scheduler.now_s + _RETRY_S
        self._send(frames.parts(call.method.code, number, min(self._calls), call.body, wanted))

    def _send(self, plain: list[bytes]) -> None:
        if self._session and plain:
            sealed = [self._session.seal(frame) for frame in plain]
            self._recent.append(digest(sealed[-1]))
            self._scheduler.outgoing += [(self._port, data, self.peer.address) for data in sealed]
