"""All the streams of one client daemon: answers calls, and shares the slots among them."""

import math
import os
from collections import deque
from collections.abc import Callable, Container
from functools import cache, partial

from msgspec.msgpack import encode

from orbitmix.addressing import UserAddress
from orbitmix.delivery import Pace
from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.noise import Assembler, StaticKey
from orbitmix.protocol import ALIAS_SEED_BYTES, MAX_PARKING_KEYS, Backlog, Dispatch, Lane, alias_of
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._connection import Connection, State
from ._handshake import (
    HELLO,
    HELLO_BYTES,
    WELCOME,
    IncomingCall,
    OutgoingCall,
    Verdict,
    part_of,
)
from ._lanes import Lanes

MAX_STREAMS = 64
_MAX_STREAMS_OF_A_CALLER = 32
_MAX_KEPT = 4 * MAX_STREAMS  # With those that are over.
_MAX_HELLOS_BEGUN = 64
# Whatever a stranger sends, the work on one response must not make the next cell late.
_HELLOS_A_CELL, _KEYS_TRIED_A_CELL = 4, 4096
_PARITY_MADE_A_CELL, _PARITY_HEARD_A_CELL = 12, 20
_MAX_REFUSAL_SEGMENTS = 16
_DISPATCH_BYTES = 52  # The most that a cell needs beside the segment.


class Switchboard:
    def __init__(
        self, config: Config, scheduler: Scheduler, address: UserAddress, contacts: Container[bytes]
    ) -> None:
        """`contacts` has the keys of those who may call."""
        self.pace = Pace.of(config)
        self.listeners: dict[bytes, Callable[[Connection], None]] = {}
        """By service: what gets each stream that a contact opens."""
        self.alias_seed = os.urandom(ALIAS_SEED_BYTES)
        self._alias = alias_of(self.alias_seed)
        self._config = config
        self._scheduler = scheduler
        self._address = address
        self._contacts = contacts
        self._key = StaticKey(config.secrets.sealing)
        self._connections: deque[Connection] = deque()
        self._hellos: dict[bytes, Assembler] = {}
        self._answered: dict[bytes, Connection] = {}  # By the hello's id.
        self._refusals: deque[Dispatch] = deque(maxlen=_MAX_REFUSAL_SEGMENTS)
        self._hellos_left = self._tries_left = self._repairs_left = 0

    @property
    def busy(self) -> bool:
        return bool(self._connections or self._refusals)

    def connect(self, to: UserAddress, service: bytes) -> Connection:
        if len(self._live()) >= MAX_STREAMS:
            raise OrbitmixError(f"this user has {MAX_STREAMS} streams open already")
        call = OutgoingCall(
            self._key, self._address, self._alias, to, service, self.pace.small_bytes
        )
        return self._add(Connection(to, service, self.pace, self._scheduler.now_s, call))

    def parking_keys(self) -> list[bytes]:
        """Of the streams that have segments parked. If they are too many, they take turns."""
        keys = (each.parking_key(self._scheduler.now_s) for each in self._connections)
        return list(filter(None, keys))[:MAX_PARKING_KEYS]

    def tick(self) -> None:
        """Does what time calls for. Call it before each cell, also while none can be sent."""
        now_s = self._scheduler.now_s
        for connection in list(self._connections):
            connection.tick(now_s)
            if (
                connection.state == State.OVER
                and now_s > connection.heard_s + 2 * self.pace.patience_s
            ):
                self._connections.remove(connection)
        if self._answered:
            kept = set(self._connections)
            self._answered = {key: each for key, each in self._answered.items() if each in kept}

    def outgoing(self, room_bytes: int, backlog: Backlog) -> list[Dispatch]:
        """The segments for one cell. Streams take turns, a segment each, while lanes have room."""
        if not self.busy:
            return []
        now_s, pace, dispatches = self._scheduler.now_s, self.pace, list[Dispatch]()
        lanes = cache(lambda far_end: Lanes(pace, backlog.get(far_end)))
        room_bytes -= pace.large_bytes + _DISPATCH_BYTES

        def add(dispatch: Dispatch) -> None:
            nonlocal room_bytes
            dispatches.append(dispatch)
            room_bytes -= len(encode(dispatch))
            lanes(dispatch.provider).add(dispatch)

        def share(offer: Callable[[Connection, Lanes], Dispatch | None], most: float) -> None:
            turns, most = deque(self._connections), len(dispatches) + most
            while turns and room_bytes >= 0 and len(dispatches) < most:
                connection = turns.popleft()
                if dispatch := offer(connection, lanes(connection.peer.provider)):
                    add(dispatch)
                    turns.append(connection)
                    self._connections.remove(connection)
                    self._connections.append(connection)

        def parity(connection: Connection, lanes: Lanes) -> Dispatch | None:
            return connection.parity_segment() if lanes.has_room(Lane.SPARE) else None

        share(lambda connection, lanes: connection.next_segment(now_s, lanes), math.inf)
        share(parity, _PARITY_MADE_A_CELL)
        for refusal in list(self._refusals):
            if room_bytes >= 0 and lanes(refusal.provider).has_room(refusal.lane):
                self._refusals.remove(refusal)
                add(refusal)
        return dispatches

    def receive(self, segments: list[bytes]) -> None:
        self._hellos_left, self._tries_left = _HELLOS_A_CELL, _KEYS_TRIED_A_CELL
        self._repairs_left = _PARITY_HEARD_A_CELL
        for segment in segments:
            self._scheduler.counters["segments_received"] += 1
            hear = {HELLO: self._hear_hello, WELCOME: self._hear_welcome}
            try:
                hear.get(segment[:1], self._hear_sealed)(segment)
            except PeerError as error:
                self._scheduler.drop(error.reason)

    def _hear_sealed(self, segment: bytes) -> None:
        """A segment names no stream, so each one's key is tried."""
        for connection in reversed(self._connections):
            if not self._tries_left:
                break
            self._tries_left -= 1
            unproven = connection.state == State.WELCOMING
            if connection.hear_sealed(segment, self._scheduler.now_s, self._may_repair):
                if unproven:
                    gone = partial(Connection.close, now_s=self._scheduler.now_s)
                    self.listeners.get(connection.service, gone)(connection)
                return
        raise PeerError("unknown_stream")

    def _may_repair(self) -> bool:
        self._repairs_left -= 1
        return self._repairs_left >= 0

    def _hear_welcome(self, segment: bytes) -> None:
        part = part_of(segment)
        for connection in self._connections:
            if connection.call and connection.call.welcome_id == part.handshake:
                connection.hear_welcome(part, self._scheduler.now_s)

    def _hear_hello(self, segment: bytes) -> None:
        part = part_of(segment)
        if part.handshake in self._answered:
            return
        assembler = self._hellos.setdefault(part.handshake, Assembler(HELLO_BYTES))
        if len(self._hellos) > _MAX_HELLOS_BEGUN:
            del self._hellos[next(iter(self._hellos))]
        if hello := assembler.add(part):
            del self._hellos[part.handshake]
            if not self._hellos_left:
                raise PeerError("too_many_hellos")
            self._hellos_left -= 1
            self._answer(part.handshake, IncomingCall(self._key, hello))

    def _answer(self, hello_id: bytes, call: IncomingCall) -> None:
        now_s, caller, verdict = self._scheduler.now_s, call.caller, self._verdict(call)
        if caller.provider not in self._config.roster.provider_nodes:
            raise PeerError("bad_handshake")
        keys, welcome = call.answer(verdict, self._alias, self.pace.small_bytes, now_s)
        if verdict == Verdict.ACCEPTED:
            connection = Connection(caller, call.service, self.pace, now_s, (keys, welcome))
            self._answered[hello_id] = self._add(connection)
        else:
            # A stranger's calls must not take the slots of streams.
            lane = Lane.SPARE if verdict == Verdict.STRANGER else Lane.URGENT
            self._refusals += (Dispatch(caller.provider, keys.alias, lane, e) for e in welcome)

    def _verdict(self, call: IncomingCall) -> Verdict:
        """A stranger is told nothing of which services there are."""
        if call.caller.key not in self._contacts:
            return Verdict.STRANGER
        if call.service not in self.listeners:
            return Verdict.NO_SERVICE
        live = self._live()
        theirs = sum(each.peer.key == call.caller.key for each in live)
        full = len(live) >= MAX_STREAMS or theirs >= _MAX_STREAMS_OF_A_CALLER
        return Verdict.BUSY if full else Verdict.ACCEPTED

    def _live(self) -> list[Connection]:
        return [each for each in self._connections if each.state != State.OVER]

    def _add(self, connection: Connection) -> Connection:
        if len(self._connections) >= _MAX_KEPT:
            self._connections.remove(next(c for c in self._connections if c.state == State.OVER))
        self._connections.append(connection)
        return connection
