"""All the streams of one client daemon: answers calls, and shares the slots among them."""

from collections import Counter, deque
from collections.abc import Callable, Container
from functools import partial

from msgspec.msgpack import encode

from orbitmix.addressing import UserAddress
from orbitmix.delivery import Pace
from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.noise import Assembler, StaticKey
from orbitmix.protocol import MAX_PARKING_KEYS, Dispatch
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

MAX_STREAMS = 64
_MAX_STREAMS_OF_A_CALLER = 32
_MAX_KEPT = 4 * MAX_STREAMS  # With those that are over.
_MAX_HELLOS_BEGUN = 64
# Whatever a stranger sends, the work on one response must not make the next cell late.
_HELLOS_A_CELL, _KEYS_TRIED_A_CELL = 4, 4096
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
        self._config = config
        self._scheduler = scheduler
        self._address = address
        self._contacts = contacts
        self._key = StaticKey(config.secrets.sealing)
        self._connections: deque[Connection] = deque()
        self._hellos: dict[bytes, Assembler] = {}
        self._answered: dict[bytes, Connection] = {}  # By the hello's id.
        self._refusals: deque[Dispatch] = deque(maxlen=_MAX_REFUSAL_SEGMENTS)
        self._hellos_left = self._tries_left = 0

    @property
    def busy(self) -> bool:
        return bool(self._connections or self._refusals)

    def connect(self, to: UserAddress, service: bytes) -> Connection:
        if len(self._live()) >= MAX_STREAMS:
            raise OrbitmixError(f"this user has {MAX_STREAMS} streams open already")
        call = OutgoingCall(self._key, self._address, to, service, self.pace.small_bytes)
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

    def outgoing(self, room_bytes: int, backlog: dict[int, int]) -> list[Dispatch]:
        """The segments for one cell. `backlog` has the bytes that still wait, by far end.

        Streams take turns, a segment each. They stop once enough waits for the slots, so that a
        keystroke never stands in a long queue; urgent segments may go on a little further.
        """
        now_s, pace, waiting = self._scheduler.now_s, self.pace, Counter(backlog)
        dispatches: list[Dispatch] = []

        def share(offer: Callable[[Connection], Dispatch | None]) -> None:
            nonlocal room_bytes
            turns = deque(self._connections)
            while turns and room_bytes >= pace.large_bytes + _DISPATCH_BYTES:
                if dispatch := offer(connection := turns.popleft()):
                    turns.append(connection)
                    dispatches.append(dispatch)
                    room_bytes -= len(encode(dispatch))
                    waiting[dispatch.provider] += len(dispatch.segment)
                    self._connections.remove(connection)
                    self._connections.append(connection)

        def needed(connection: Connection) -> Dispatch | None:
            queued = waiting[connection.peer.provider] / pace.backlog_bytes
            return connection.next_segment(now_s, queued >= 1) if queued < 2 else None

        def spare(connection: Connection) -> Dispatch | None:
            far_end, slots = connection.peer.provider, pace.direct_rate * pace.cell_s
            # Only into an empty queue: a copy that shared its original's packet would be no use.
            idle = far_end not in used and copies[far_end] < slots
            dispatch = connection.spare_segment() if idle else None
            copies[far_end] += dispatch is not None
            return dispatch

        share(needed)
        used, copies = set(+waiting), Counter[int]()
        share(spare)
        while self._refusals and room_bytes >= pace.large_bytes + _DISPATCH_BYTES:
            refusal = self._refusals.popleft()
            if waiting[refusal.provider] < 2 * pace.backlog_bytes:
                dispatches.append(refusal)
                room_bytes -= len(encode(refusal))
                waiting[refusal.provider] += len(refusal.segment)
        return dispatches

    def receive(self, segments: list[bytes]) -> None:
        self._hellos_left, self._tries_left = _HELLOS_A_CELL, _KEYS_TRIED_A_CELL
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
            if connection.hear_sealed(segment, self._scheduler.now_s):
                if unproven:
                    gone = partial(Connection.close, now_s=self._scheduler.now_s)
                    self.listeners.get(connection.service, gone)(connection)
                return
        raise PeerError("unknown_stream")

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
        keys, welcome = call.answer(verdict, self.pace.small_bytes, now_s)
        if verdict == Verdict.ACCEPTED:
            connection = Connection(caller, call.service, self.pace, now_s, (keys, welcome))
            self._answered[hello_id] = self._add(connection)
        else:
            self._refusals += (Dispatch(*caller[:2], False, b"", each) for each in welcome)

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
