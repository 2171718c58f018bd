"""One end of one stream, from its handshake to its end.

Invariants:
- `read` gives the end only after every byte before it. Any other ending leaves a `fault`.
- A stream is OPEN only once the other end has proved its key, with a welcome or a sealed segment.
- A stream that is OVER sends nothing unasked but its reset, and still answers repeats for a while.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto

from orbitmix.addressing import UserAddress
from orbitmix.delivery import Pace
from orbitmix.errors import PeerError
from orbitmix.noise import Part, Session
from orbitmix.protocol import Dispatch, Lane

from ._frames import (
    ACK_HEADER_BYTES,
    FIRST_WINDOW,
    MAX_WINDOW,
    Ack,
    Data,
    Frame,
    Parity,
    Reset,
    pack,
    parse,
)
from ._handshake import OVERHEAD_BYTES, SEALED, OutgoingCall, StreamKeys, Verdict
from ._inflow import Inflow
from ._lanes import Lanes
from ._outflow import Offer, Outflow

_WINDOW_IN_TRIPS = 8
_HISTORY_IN_TRIPS = 4
_GREETING_COPIES = 1
_SLOTS_AN_ACK = 4
_KEEPALIVES = 6
_GREETING_IN_TRIPS = 1.5
_PICKUPS_IN_DETOURS = 3
_ORPHAN_IN_PATIENCES = 10
_ACKS, _RESETS = 2, 3  # How often each is sent, since nothing acknowledges them.


class State(Enum):
    CALLING = auto()
    """Repeats its hello."""
    WELCOMING = auto()
    """Repeats its welcome."""
    OPEN = auto()
    OVER = auto()


class Fault(Enum):
    STRANGER = auto()
    NO_SERVICE = auto()
    BUSY = auto()
    NO_ANSWER = auto()
    SILENCE = auto()
    RESET = auto()


_REFUSALS: dict[int, Fault] = {
    Verdict.STRANGER: Fault.STRANGER,
    Verdict.NO_SERVICE: Fault.NO_SERVICE,
}


class Connection:
    def __init__(
        self,
        peer: UserAddress,
        service: bytes,
        pace: Pace,
        now_s: float,
        opening: OutgoingCall | tuple[StreamKeys, list[bytes]],
    ) -> None:
        """`opening` is our call, or the keys and the welcome that answer theirs."""
        self.peer = peer
        self.service = service
        self.fault: Fault | None = None
        self.opened = False
        self.heard_s = now_s
        self.call: OutgoingCall | None = None
        self._keys: StreamKeys | None = None
        if isinstance(opening, OutgoingCall):
            self.state, self.call, self._greeting = State.CALLING, opening, opening.hello
        else:
            self.state, (self._keys, self._greeting) = State.WELCOMING, opening
        self._pace = pace
        listable = 8 * (pace.large_bytes - OVERHEAD_BYTES - ACK_HEADER_BYTES)
        window = min(round(_WINDOW_IN_TRIPS * pace.trip_s * pace.rate), MAX_WINDOW, listable)
        window = max(window, FIRST_WINDOW)
        self._out, self._in = Outflow(pace, window), Inflow(window)
        self._due: deque[bytes] = deque()  # Segments of the handshake.
        self._owed = 0  # Acks, or after a fault resets.
        self._told_s = 0.0
        self._pickups_until_s = self._history_until_s = 0.0
        self._closed_s: float | None = None

    # For the program at this end.

    @property
    def room_bytes(self) -> int:
        """How much to `write` at most."""
        return self._out.room_bytes

    def write(self, data: bytes) -> None:
        if not self.fault:
            self._out.write(data)

    def write_end(self) -> None:
        self._out.ending = True

    def read(self) -> bytes | None:
        """The next piece; an empty one at the end; None if there is none now."""
        piece = self._in.read()
        if piece and self.state == State.OPEN:
            self._owed = _ACKS  # The window has moved.
        return piece

    def close(self, now_s: float) -> None:
        """The program has left. If it wrote the end, what it wrote is still delivered."""
        self._closed_s = now_s
        if not self._out.ending:
            self._break(Fault.RESET)

    # For the switchboard.

    def parking_key(self, now_s: float) -> bytes | None:
        """What picks up the other end's segments, while it parks some."""
        parking = self.state == State.OPEN and now_s < self._pickups_until_s
        return self._keys.parking_in if self._keys and parking else None

    def tick(self, now_s: float) -> None:
        """Does what time calls for, once for each cell."""
        pace = self._pace
        if now_s > self._history_until_s:
            self._in.forget_what_was_read()
        if self.state == State.OVER:
            return
        if now_s - self.heard_s > pace.patience_s:
            self._break(Fault.SILENCE if self.state == State.OPEN else Fault.NO_ANSWER)
        elif self.state != State.OPEN:
            if not self._due and now_s > self._told_s + _GREETING_IN_TRIPS * pace.trip_s:
                self._told_s = now_s
                self._due.extend(self._greeting)
        elif self._closed_s is not None and (
            self._out.complete or now_s > self._closed_s + _ORPHAN_IN_PATIENCES * pace.patience_s
        ):
            self._break(Fault.RESET)
        else:
            self._out.find_losses(now_s)
            if self._is_worried(now_s) or now_s > self._told_s + pace.patience_s / _KEEPALIVES:
                self._owed = max(self._owed, 1)

    def next_segment(self, now_s: float, lanes: Lanes) -> Dispatch | None:
        gap_s = max(2 * self._pace.cell_s, _SLOTS_AN_ACK / self._pace.direct_rate)
        is_time = now_s >= self._told_s + min(gap_s, self._pace.trip_s)
        if self._owed and is_time and lanes.has_room(Lane.URGENT):
            self._owed, self._told_s = self._owed - 1, now_s
            frame = Reset() if self.fault else self._in.ack(self._is_worried(now_s))
            return self._seal(Offer(frame, Lane.URGENT))
        if self._due and lanes.has_room(lane := self._pace.direct_lane(len(self._due[0]))):
            to = self._keys.alias if self._keys else self.peer.mailbox
            return Dispatch(self.peer.provider, to, lane, self._due.popleft(), _GREETING_COPIES)
        offer = self._out.next(now_s, lanes) if self.state == State.OPEN else None
        return self._seal(offer) if offer else None

    def parity_segment(self) -> Dispatch | None:
        offer = self._out.parity() if self.state == State.OPEN else None
        return self._seal(offer) if offer else None

    def hear_welcome(self, part: Part, now_s: float) -> None:
        if self.call and (heard := self.call.hear(part, now_s)):
            verdict, keys = heard
            if verdict == Verdict.ACCEPTED:
                self._keys = keys
                self._open(now_s)
            else:
                self._break(_REFUSALS.get(verdict, Fault.BUSY))

    def hear_sealed(self, segment: bytes, now_s: float, repairs: Callable[[], bool]) -> bool:
        """False if it is not of this stream. `repairs` says whether there is time for parity."""
        note = 0

        def listen(session: Session, counter: int, heard: int, skipped: int) -> None:
            nonlocal note
            note = heard

        try:
            content = self._keys.session.open(segment, len(SEALED), listen) if self._keys else None
        except PeerError:  # A copy of one that has come.
            return True
        if content is None:
            return False
        if self.state == State.WELCOMING:
            self._open(now_s)
        try:
            frame = parse(note, content)
            if not isinstance(frame, Parity) or repairs():
                self._hear(frame, now_s)
        except PeerError:
            self._break(Fault.RESET)
            raise
        return True

    def _hear(self, frame: Frame, now_s: float) -> None:
        if isinstance(frame, Reset):
            self._break(Fault.RESET)
            self._owed = 0
        elif self.state == State.OVER:
            if self.fault or not isinstance(frame, Ack) or frame.asks:
                self._owed = max(self._owed, 1)
        else:
            self.heard_s = now_s
            if isinstance(frame, Ack):
                self._out.acknowledge(frame, now_s)
                self._owed = max(self._owed, frame.asks)
            else:
                self._take(frame, now_s)
            if self._in.complete and self._out.complete:
                self.state = State.OVER

    def _take(self, frame: Data | Parity, now_s: float) -> None:
        self._owed, self._history_until_s = _ACKS, now_s + _HISTORY_IN_TRIPS * self._pace.trip_s
        if isinstance(frame, Parity):
            self._in.repair(frame)
        else:
            self._in.add(frame)
            if frame.parks:
                self._pickups_until_s = now_s + _PICKUPS_IN_DETOURS * self._pace.detour_s

    def _is_worried(self, now_s: float) -> bool:
        return self.state == State.OPEN and now_s > self.heard_s + self._pace.patience_s / 3

    def _open(self, now_s: float) -> None:
        self.state, self.call, self.heard_s = State.OPEN, None, now_s
        self.opened, self._owed, self._told_s = True, _ACKS, 0.0
        self._due.clear()

    def _break(self, fault: Fault) -> None:
        if self.state != State.OVER:
            self._owed = _RESETS if self.state == State.OPEN else 0
            self.state, self.call, self.fault = State.OVER, None, fault
            self._out = Outflow(self._pace, 0)  # Frees what can no longer be sent.
            self._due.clear()

    def _seal(self, offer: Offer) -> Dispatch:
        assert self._keys
        keys, (note, content) = self._keys, pack(offer.frame)
        segment = keys.session.seal(SEALED, content, note)
        key = keys.parking_out if offer.lane == Lane.PARKED else b""
        return Dispatch(self.peer.provider, keys.alias, offer.lane, segment, offer.copies, key)
