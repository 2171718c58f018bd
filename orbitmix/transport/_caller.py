"""The calling side of the control protocol: one `Channel` for each server.

A call ends exactly once, with the response or a `CallError`. When a session is lost, the calls
under way start over in a new one, so a request may be handled twice and handlers are idempotent.
A renewal is no such loss: it runs beside the calls on a beat of its own, and they notice nothing.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from orbitmix import noise
from orbitmix.errors import OrbitmixError, PeerError

from . import _datagrams as datagrams
from . import _frames as frames
from ._datagrams import Kind, digest
from ._delay_line import Address
from ._frames import Arriving, Frame, Method, Request, Response
from ._scheduler import Alarm, Resolution, Scheduler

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


class OtherVersion(CallError):
    """The server speaks another version of the protocol."""


class Peer(NamedTuple):
    name: str
    address: Address
    key: bytes


@dataclass(slots=True)
class _Call:
    method: Method[Any, Any]
    body: bytes
    done: Callable[[Any], None]
    patience_s: float
    heard_s: float
    """When the server last showed progress on this call."""
    retry_s: float = 0.0
    response: Arriving | None = None


class _Hello(NamedTuple):
    handshake: bytes
    greeting: noise.Greeting
    parts: list[bytes]
    probe: bytes


class Channel:
    def __init__(
        self, scheduler: Scheduler, port: int, key: noise.StaticKey, peer: Peer, life_s: float
    ) -> None:
        self.peer = peer
        self._scheduler = scheduler
        self._port = port
        self._key = key
        self._id = os.urandom(datagrams.CHANNEL_ID_BYTES)
        self._hello: _Hello | None = None
        self._sessions = noise.Sessions(life_s)
        self._renew_after_s = life_s / 2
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
        self._sessions.expire(now_s)  # A command's timers stand still between its calls.
        if self._sessions.current:
            self._send_request(self._last_call)
        else:
            self._greet()
        self._alarm.set(self._scheduler.on_beat(now_s + _RETRY_S))

    def renew(self) -> None:
        """To be called on a beat. Erases old keys, and greets well before the session expires."""
        now_s = self._scheduler.now_s
        self._sessions.expire(now_s)
        if (session := self._sessions.current) and session.age_s(now_s) >= self._renew_after_s:
            self._send_hello()

    def accept_welcome(self, datagram: bytes) -> bool:
        part, now_s = datagrams.part_in(datagram), self._scheduler.now_s
        if not self._hello or part.handshake != self._hello.handshake:
            return False
        session, known = self._hello.greeting.finish(part.data[: datagrams.WELCOME_BYTES], now_s)
        seamless = self._sessions.current and known == datagrams.RESUMED
        self._hello = None
        self._sessions.switch_to(session, now_s)
        if not seamless:
            self._sessions.previous = None  # Its responses must not mingle with the new ones.
            self._heard_s = now_s
            for number, call in self._calls.items():
                call.response = None
                self._send_request(number)
        return True

    def greeted_with(self, of: bytes) -> bool:
        hello = self._hello
        return hello is not None and of in map(digest, [*hello.parts, hello.probe])

    def give_up(self, clash: str) -> None:
        """Ends every call, since the server has answered our hello in another version."""
        self._forget_session()
        for number in list(self._calls):
            self._end(number, OtherVersion(clash))

    def obey_reset(self, of: bytes) -> bool:
        if of not in map(digest, self._recent):
            return False
        self._forget_session()
        self._greet()
        return True

    def open_data(self, datagram: bytes) -> bool:
        if (plain := self._sessions.open(datagram, datagrams.KIND_BYTES)) is None:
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
        if (body := call.response.add(frame)) is not None:
            self._end(frame.call, self._result(call.method, frame.code, body))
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
        resolution = self._scheduler.unresolved.get(host)
        for number, call in list(self._calls.items()):
            if resolution is Resolution.PENDING:  # The server is not late: it has not been asked.
                call.heard_s = now_s
            if resolution is Resolution.FAILED:
                self._end(number, UnknownHost(f"cannot find the host {host}"))
            elif now_s - call.heard_s > call.patience_s:
                self._end(number, Unreachable(f"{self.peer.name} at {host}:{port} does not answer"))
            elif not self._sessions.current:
                self._greet()
            elif now_s >= call.retry_s and call.response:
                call.retry_s = now_s + _RETRY_S
                self._send([frames.want(number, min(self._calls), call.response.next_window())])
            elif now_s >= call.retry_s:
                self._send_request(number, [frames.fragments(len(call.body)) - 1])

    def _forget_session(self) -> None:
        self._hello = None
        self._sessions.erase()
        self._recent.clear()

    def _greet(self) -> None:
        if self._scheduler.now_s >= self._greet_s:
            self._greet_s = self._scheduler.now_s + _RETRY_S
            if self._hello:  # No answer so far, which is all that version 1 gives to a hello.
                self._post([self._hello.probe])
            self._send_hello()

    def _send_hello(self) -> None:
        if not self._hello:
            greeting = self._key.greet(self.peer.key, datagrams.PROLOGUE, self._id)
            handshake = noise.new_handshake_id()
            parts = datagrams.in_parts(Kind.HELLO, handshake, greeting.hello)
            self._hello = _Hello(handshake, greeting, parts, datagrams.make_probe())
        self._post(self._hello.parts)

    def _send_request(self, number: int, wanted: Sequence[int] | None = None) -> None:
        call = self._calls[number]
        call.retry_s = self._scheduler.now_s + _RETRY_S
        self._send(frames.parts(call.method.code, number, min(self._calls), call.body, wanted))

    def _send(self, plain: list[bytes]) -> None:
        if (session := self._sessions.current) and plain:
            sealed = datagrams.seal(session, Kind.TO_SERVER, plain)
            self._recent.append(sealed[-1])
            self._post(sealed)

    def _post(self, some: list[bytes]) -> None:
        for data in some:
            self._scheduler.outgoing.append((self._port, data, self.peer.address))
