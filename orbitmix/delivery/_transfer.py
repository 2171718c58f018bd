"""Sends one message until the recipient's provider says that it is stored, or time runs out.

Invariants:
- A transfer is SENDING exactly while its coder has chunks to send, be they ready or not.
- Only a receipt that says "stored" ends it as delivered, and `finished` is called once at most.
- A stripe is repaired only on a receipt that was asked for after its chunks had had time to come.
  A tiny message is also sent again when no receipt comes, since that costs no more than asking.
- Every chunk and every request for a receipt is paid from one `Allowance`.
- Nothing here needs to survive a crash. The message is sent afresh, and the first receipt says how
  much of it the other end already has.

A message of more than two chunks is parked, if slots go where they will: see `_parking`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Literal

from orbitmix.protocol import Outcome

from ._allowance import Allowance
from ._coder import Coder
from ._parking import ParkedChunk, Spot
from ._payloads import Answer, Chunk, Receipt, ReceiptRequest, size_of
from ._queue import TaskQueue
from ._stripes import Stripes, chunks_to_send, round_trips_to_make
from ._task import SendTask, Slot, SlotContent
from ._window import ParkingWindow

_MOST_CHUNKS_UNPARKED = 2
_CHUNKS_A_TURN = 4
_CHUNKS_BETWEEN_ASKS = 48
_PARKING_ASK_EVERY_S = 2.0
_BACKOFF = 1.25
_MAX_BACKOFF = 8.0
_RESEND_PAUSE_S = 0.3


class State(Enum):
    SENDING = auto()
    """Sends the chunks that are ready, and asks for a receipt now and then."""
    ASKING = auto()
    """Has sent all, and asks for enough receipts that one is likely to come back."""
    WAITING = auto()
    """Waits for those."""
    DONE = auto()


_NEXT_STATES = {
    State.SENDING: {State.ASKING, State.WAITING, State.DONE},
    State.ASKING: {State.SENDING, State.WAITING, State.DONE},
    State.WAITING: {State.SENDING, State.ASKING, State.DONE},
    State.DONE: set(),
}


@dataclass(frozen=True)
class OutboundMessage:
    """A sealed message in someone's store, and where it is to go."""

    id: bytes
    provider: int
    mailbox: bytes
    size: int
    deadline_s: float
    anonymous: bool
    read: Callable[[int, int], bytes]
    """Gives the bytes at an offset."""


class Transfer(SendTask):
    def __init__(
        self, message: OutboundMessage, queue: TaskQueue, finished: Callable[[Outcome], None]
    ) -> None:
        settings, capacity = queue.settings, queue.capacity
        shape = Stripes.of(message.size, settings.fec.k, capacity.chunk_bytes)
        chunks = shape.k * shape.count
        parks = settings.traffic.unlinkable and chunks > _MOST_CHUNKS_UNPARKED
        # Sharing a packet tells the far end that two messages have one sender.
        bundle = None if message.anonymous else message.mailbox
        super().__init__(message.provider, message.deadline_s, bundle)
        self.state = State.SENDING
        self._message = message
        self._queue = queue
        self._scheduler = queue.scheduler
        self._finished = finished
        self._heading = message.id, message.mailbox, message.size, shape.k
        self._coder = Coder(shape, settings.fec, message.read)
        self._window = ParkingWindow(settings, queue.far_ends) if parks else None
        fits = shape.count == 1 and shape.chunk_bytes <= capacity.chunk_bytes_beside_reply
        self._tiny = fits and not parks
        """Its chunks fit beside a reply block, so each that goes in a round trip asks too."""
        one_pass = shape.count * chunks_to_send(settings.fec, shape.k, 1.0)
        instalment = one_pass + (not self._tiny)  # With a request for a receipt.
        self._allowance = Allowance(queue, message.provider, 2 * one_pass + 2, instalment)
        self._not_before_s = 0.0
        self._asked_s = 0.0
        self._asks_made = 0  # Since the last stripe was sent, or the last time-out.
        self._chunks_since_ask = 0
        self._answered_s = 0.0  # When all receipts asked for should be here.
        self._heard_of_s = 0.0  # When the newest receipt here was asked for.
        self._heard = False  # Since the last time-out.
        self._backoff = 1.0
        self._scheduler.counters["payload_chunks"] += chunks

    @property
    def progress(self) -> float:
        return self._coder.progress

    @property
    def keeps_its_turn(self) -> bool:
        """Successive paths to a far end avoid each other, so a stripe goes in short runs."""
        return self._window is None and self._coder.sent_of_stripe % _CHUNKS_A_TURN > 0

    @property
    def is_finishing(self) -> bool:
        """Or else none of many messages would be whole until all were."""
        return self._coder.shape.count == 1 and self._coder.sent_of_stripe > 0

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        direct = far_end == self.provider
        if now_s < self._not_before_s or (round_trip and not direct):
            return False
        if not self._allowance.is_open(now_s):
            return False
        if self.state != State.SENDING:
            return self.state == State.ASKING and round_trip
        if round_trip:
            return self._tiny or self._is_time_to_ask(now_s)
        if self._tiny and self._asked_s:  # A repeat should not need a request to follow it.
            return False
        suits = direct or (self._window is not None and self._window.is_open(now_s))
        return suits and self._coder.is_ready

    def fill(self, slot: Slot, room_bytes: int) -> SlotContent | None:
        full_bytes = self._queue.capacity.one_way_bytes
        if self.state == State.ASKING or (slot.round_trip and not self._tiny):
            content = self._ask(slot, room_bytes)
        elif self._window and slot.far_end != self.provider:
            content = self._park(slot, self._window) if room_bytes == full_bytes else None
        else:
            content = self._send_direct(slot, room_bytes)
        if content:
            self._allowance.spend(slot)
            self._move_on(slot)
        return content

    def expire(self) -> None:
        self._finish("failed", "unconfirmed in time")

    def send_up_to(self, ready_bytes: int) -> None:
        """For a message that is still arriving: only so much of it can be read yet."""
        self._coder.ready_bytes = ready_bytes

    def withdraw(self) -> None:
        """Ends it with no outcome."""
        if not self.over:
            self._enter(State.DONE)

    # Filling a slot.

    def _is_time_to_ask(self, now_s: float) -> bool:
        due = self._window is not None and now_s > self._asked_s + _PARKING_ASK_EVERY_S
        return self._chunks_since_ask >= (1 if due else _CHUNKS_BETWEEN_ASKS)

    def _send_direct(self, slot: Slot, room_bytes: int) -> SlotContent | None:
        capacity = self._queue.capacity
        header_bytes = capacity.one_way_bytes - capacity.chunk_bytes
        if header_bytes + self._coder.shape.chunk_bytes > room_bytes:
            return None
        coded = self._coder.next(self._chance_of_a_chunk(slot), slot.arrives_s)
        self._count_chunk()
        handle = self._await_receipt(slot) if slot.round_trip else None
        return SlotContent(Chunk(*self._heading, *coded), handle, (self._message.id, *coded[:2]))

    def _park(self, slot: Slot, window: ParkingWindow) -> SlotContent:
        number = window.next_number(slot)
        coded = self._coder.next(self._chance_of_a_chunk(slot), slot.arrives_s, number)
        self._count_chunk()
        self._scheduler.counters["chunks_parked"] += 1
        spot = Spot(window.key, slot.far_end)
        parked = spot.seal(ParkedChunk(number, *coded), self._queue.capacity.chunk_bytes)
        return SlotContent(parked, None, (self._message.id, *coded[:2]))

    def _chance_of_a_chunk(self, slot: Slot) -> float:
        """A parked chunk crosses the network twice."""
        return slot.arrival**2 if self._window else slot.arrival

    def _count_chunk(self) -> None:
        self._chunks_since_ask += 1
        self._scheduler.counters["chunks_sent"] += 1

    def _ask(self, slot: Slot, room_bytes: int) -> SlotContent | None:
        request = ReceiptRequest(*self._heading, self._window.key if self._window else b"")
        if size_of(request) > room_bytes:
            return None
        self._scheduler.counters["polls_sent"] += 1
        return SlotContent(request, self._await_receipt(slot))

    def _await_receipt(self, slot: Slot) -> Callable[[Answer], None]:
        self._asked_s, self._chunks_since_ask = slot.now_s, 0
        self._answered_s = max(self._answered_s, slot.answered_s)
        self._asks_made += self.state == State.ASKING or self._tiny
        return partial(self._read_receipt, slot.now_s)

    # Changing state.

    def _enter(self, state: State, not_before_s: float = 0.0) -> None:
        assert state in _NEXT_STATES[self.state], (self.state, state)
        if self.state == State.WAITING or state == State.SENDING:
            self._asks_made = 0
        self.state, self._not_before_s, self.over = state, not_before_s, state == State.DONE

    def _move_on(self, slot: Slot) -> None:
        if self._coder.has_chunks:
            return
        if self._asks_made >= round_trips_to_make(slot.arrival):
            self._enter(State.WAITING)
            wait_s = (self._answered_s - slot.now_s) * self._backoff
            until_s = slot.now_s + wait_s * self._queue.rng.uniform(1, 1.3)
            self._scheduler.at(until_s, partial(self._time_out, self._asked_s))
        elif self.state == State.SENDING:
            self._ask_once_all_has_arrived()

    def _ask_once_all_has_arrived(self) -> None:
        self._enter(State.ASKING, max(stripe.arrives_s for stripe in self._coder.stripes))

    def _time_out(self, asked_s: float) -> None:
        if self.state != State.WAITING or asked_s != self._asked_s:
            return
        heard, self._heard = self._heard, False
        self._backoff = 1.0 if heard else min(self._backoff * _BACKOFF, _MAX_BACKOFF)
        if not heard and not self._queue.settings.delivery.resend:
            self.expire()
        elif not heard and self._tiny:
            self._coder.repair(0)
            self._enter(State.SENDING)
        else:
            self._enter(State.ASKING)

    def _read_receipt(self, asked_s: float, receipt: Answer) -> None:
        if self.over or not isinstance(receipt, Receipt):
            return
        if receipt.state == "stored":
            self._finish("delivered")
        elif receipt.state == "refused":
            self._finish("failed", f"refused: {receipt.reason}")
        elif asked_s >= self._heard_of_s:
            self._heard_of_s, self._heard = asked_s, True
            self._repair(receipt, asked_s)

    def _repair(self, receipt: Receipt, asked_s: float) -> None:
        coder, window = self._coder, self._window
        if window:
            window.update(receipt.picked_up, asked_s)
        for number in coder.shortfall(receipt):
            stripe = coder.stripes[number]
            if asked_s < stripe.arrives_s or (window and window.may_yet_bring(stripe, asked_s)):
                continue
            if not self._queue.settings.delivery.resend:
                self.expire()
                return
            coder.repair(number)
        if coder.has_chunks and self.state != State.SENDING:
            pause_s = self._queue.rng.expovariate(1 / _RESEND_PAUSE_S)
            self._enter(State.SENDING, self._scheduler.now_s + pause_s)
        elif not coder.has_chunks and self.state == State.SENDING:
            self._ask_once_all_has_arrived()

    def _finish(self, state: Literal["delivered", "failed"], reason: str = "") -> None:
        if not self.over:
            self._enter(State.DONE)
            self._finished(Outcome(self._message.id, state, reason))
