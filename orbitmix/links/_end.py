"""One end of one link: its datagrams, and the handshakes that key it. No I/O and no timers.

    version | sender | FRAME or CONFIRM | sealed content
    version | sender | HELLO or WELCOME | part of a handshake message | MAC

An end that has no key greets, and the lower node greets again to renew. Greeting and answering
exclude each other, and neither disturbs the session in use:

    state      on                        does                                   becomes
    settled    `greet`                   sends a hello                          greeting
    settled    a new hello               sends a welcome                        answering
    greeting   its welcome               switches session, sends a confirm      settled
    greeting   a hello, at the lower     keeps to its own                       greeting
    greeting   a hello, at the higher    sends a welcome                        answering
    answering  a new hello               sends a welcome                        answering
    answering  a confirm                 switches session                       settled
    answering  no confirm in time        wants to greet                         settled

Hellos and welcomes are repeated, and a repeated welcome is confirmed again. Frames never move an
end from one state to another, so handshakes show nothing of the traffic.
"""

import hmac
import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from hashlib import blake2b

from orbitmix import noise
from orbitmix.errors import PeerError
from orbitmix.packet import Geometry

VERSION = 3
HEADER = struct.Struct(">BHB")
"""Version, sender and kind. The first two are in the same place in every version."""
RETRY_S = 0.25
PATIENCE_S = 5.0
_SLOW_RETRY_S = 2.0  # For a peer that seems to be down. When it is back, it will greet us.
_HEADER_BYTES = HEADER.size
_MAC_BYTES = 16
_RENEW_FROM, _RENEW_SPREAD = 0.6, 0.2  # Shares of a key's life.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # Its multiples spread evenly modulo 1.


class LinkKind(IntEnum):
    FRAME = 0
    CONFIRM = 1
    HELLO = 2
    WELCOME = 3


@dataclass(slots=True)
class _Handshake:
    id: bytes
    datagrams: list[bytes]
    began_s: float
    sent_s: float
    greeting: noise.Greeting | None = None
    offered: noise.Session | None = None
    """When answering: the peer may use it already, but we do only once it has confirmed."""

    def retry_s(self, now_s: float) -> float:
        return RETRY_S if now_s - self.began_s < PATIENCE_S else _SLOW_RETRY_S


class LinkEnd:
    def __init__(
        self,
        geometry: Geometry,
        node: int,
        key: noise.StaticKey,
        peer: int,
        peer_key: bytes,
        key_life_s: float,
    ) -> None:
        self.node, self.peer = node, peer
        self.sessions = noise.Sessions(key_life_s)
        self._geometry = geometry
        self._key, self._peer_key = key, peer_key
        self.frame_header = HEADER.pack(VERSION, node, LinkKind.FRAME)
        share = _RENEW_FROM + _RENEW_SPREAD * ((node + peer) * _GOLDEN_RATIO % 1)
        self._renew_after_s = share * key_life_s if node < peer else math.inf
        self._handshake: _Handshake | None = None
        self._finished = b""
        self._in_doubt = False
        self._hellos = noise.Assembler(noise.HELLO_BYTES)
        self._welcomes = noise.Assembler(noise.WELCOME_BYTES)

    def seal(self, frame: bytes) -> bytes | None:
        """The datagram that carries `frame`, or None while the link has no key."""
        if len(frame) != self._geometry.frame_bytes:
            raise ValueError(f"a frame has {self._geometry.frame_bytes} bytes, not {len(frame)}")
        session = self.sessions.current
        return session.seal(self.frame_header, frame) if session else None

    def open(self, datagram: bytes, listener: noise.Listener | None = None) -> bytes:
        current = self.sessions.current
        if current and (content := current.open(datagram, _HEADER_BYTES, listener)):
            return content
        for session in self.sessions.previous, self._handshake and self._handshake.offered:
            if session and (content := session.open(datagram, _HEADER_BYTES, listener)):
                return content
        raise PeerError("bad_link_mac" if current else "link_unkeyed")

    @property
    def is_answering(self) -> bool:
        return bool(self._handshake and self._handshake.offered)

    def wants_to_greet(self, now_s: float) -> bool:
        return not self._handshake and self._until_greeting_s(now_s) <= 0

    def greet(self, now_s: float) -> list[bytes]:
        greeting = self._key.greet(self._peer_key, _prologue(self.node, self.peer))
        handshake_id = noise.new_handshake_id()
        hello = self._in_parts(LinkKind.HELLO, handshake_id, greeting.hello)
        self._handshake = _Handshake(handshake_id, hello, now_s, now_s, greeting=greeting)
        return hello

    def repeat(self, now_s: float) -> list[bytes]:
        """What has gone unanswered for long enough to be sent again."""
        if not (handshake := self._handshake):
            return []
        if now_s - handshake.sent_s < handshake.retry_s(now_s) - RETRY_S / 2:
            return []
        handshake.sent_s = now_s
        return handshake.datagrams

    def expire(self, now_s: float) -> float:
        """Erases keys that have had their time. Says how long the end can then be left alone."""
        handshake = self._handshake
        if handshake and handshake.offered and handshake.offered.age_s(now_s) >= PATIENCE_S:
            # The hello was a replay, or else the peer is using a key that we are about to lose.
            self._handshake, self._in_doubt = None, True
        left_s, greeting_s = self.sessions.expire(now_s), self._until_greeting_s(now_s)
        if self._handshake:
            return min(left_s, self._handshake.retry_s(now_s))
        return min(left_s, greeting_s if greeting_s > 0 else RETRY_S)

    def erase(self) -> None:
        self._handshake = None
        self.sessions.erase()

    def shake(self, datagram: bytes, now_s: float) -> list[bytes]:
        """Reads any datagram but a frame, and gives the answer."""
        kind = datagram[_HEADER_BYTES - 1]
        if kind == LinkKind.CONFIRM:
            self._read_confirm(datagram, now_s)
            return []
        body, mac = datagram[:-_MAC_BYTES], datagram[-_MAC_BYTES:]
        if not hmac.compare_digest(mac, self._mac(body)):
            raise PeerError("bad_link_mac")
        part = noise.Part.parse(body[_HEADER_BYTES:])
        if kind == LinkKind.HELLO:
            return self._read_hello(part, now_s)
        if kind == LinkKind.WELCOME:
            return self._read_welcome(part, now_s)
        raise PeerError("bad_handshake")

    def _read_hello(self, part: noise.Part, now_s: float) -> list[bytes]:
        handshake = self._handshake
        if part.handshake == self._finished or (handshake and part.handshake == handshake.id):
            return []
        if handshake and handshake.greeting and self.node < self.peer:
            handshake.began_s = now_s  # The peer is up, so it is worth repeating quickly.
            return self.repeat(now_s)
        if handshake and handshake.offered and handshake.offered.age_s(now_s) < RETRY_S / 2:
            return []  # Or replayed hellos could keep us multiplying.
        if (hello := self._hellos.add(part)) is None:
            return []
        greeted = self._key.read_hello(hello, _prologue(self.peer, self.node))
        if greeted.static != self._peer_key:
            raise PeerError("bad_handshake")
        session, message = greeted.answer(now_s)
        welcome = self._in_parts(LinkKind.WELCOME, part.handshake, message)
        self._handshake = _Handshake(part.handshake, welcome, now_s, now_s, offered=session)
        return welcome

    def _read_welcome(self, part: noise.Part, now_s: float) -> list[bytes]:
        handshake = self._handshake
        if handshake and handshake.greeting and part.handshake == handshake.id:
            if (welcome := self._welcomes.add(part)) is None:
                return []
            self._settle(handshake, handshake.greeting.finish(welcome, now_s)[0], now_s)
        elif part.handshake != self._finished or part.number:
            return []
        session, header = self.sessions.current, HEADER.pack(VERSION, self.node, LinkKind.CONFIRM)
        return [session.seal(header, bytes(self._geometry.frame_bytes))] if session else []

    def _read_confirm(self, datagram: bytes, now_s: float) -> None:
        handshake = self._handshake
        if handshake and handshake.offered and handshake.offered.open(datagram, _HEADER_BYTES):
            self._settle(handshake, handshake.offered, now_s)
        else:
            self.open(datagram)  # A second confirm is no fault, but garbage is counted.

    def _settle(self, handshake: _Handshake, session: noise.Session, now_s: float) -> None:
        self.sessions.switch_to(session, now_s)
        self._handshake, self._finished, self._in_doubt = None, handshake.id, False

    def _until_greeting_s(self, now_s: float) -> float:
        session = self.sessions.current
        return self._renew_after_s - session.age_s(now_s) if session and not self._in_doubt else 0

    def _in_parts(self, kind: LinkKind, handshake_id: bytes, message: bytes) -> list[bytes]:
        header = HEADER.pack(VERSION, self.node, kind)
        part_bytes = self._geometry.datagram_bytes - _HEADER_BYTES - _MAC_BYTES
        bodies = (header + part for part in noise.split(handshake_id, message, part_bytes))
        return [body + self._mac(body) for body in bodies]

    def _mac(self, body: bytes) -> bytes:
        """Lets a forged part be dropped before it displaces a real one or costs any arithmetic."""
        key = self._key.shared_with(self._peer_key)
        return blake2b(body, key=key, person=b"orbitmix link", digest_size=_MAC_BYTES).digest()


def _prologue(initiator: int, responder: int) -> bytes:
    return b"orbitmix link %d" % VERSION + struct.pack(">HH", initiator, responder)
