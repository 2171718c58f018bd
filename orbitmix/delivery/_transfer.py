"""Sends one message until the recipient's provider says that it is stored, or time runs out.

A round sends coded chunks for each stripe that is due, then reply blocks. A receipt tells the whole
state at the other end, as of its reply block; stripes that it shows short are due again, for only
what they lack, and always get chunks that were never sent before. If no receipt comes, a short
message, whose chunks carry the reply blocks, is sent again; a long one only asks again.

Nothing here needs to survive a crash: the message is sent afresh, and the first receipt says how
much of it the other end already has.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Literal

from orbitmix.packet import erasure
from orbitmix.protocol import Outcome
from orbitmix.settings import Settings
from orbitmix.transport import Scheduler, unpack

from ._payloads import Capacity, Chunk, Receipt, ReplyBlock
from ._stripes import Stripes, chunks_to_send, reply_blocks_to_send
from ._task import SendTask, Slot

_CHUNKS_BETWEEN_POLLS = 48
_DISJOINT_PATHS = 4  # More than this are hardly ever found.
_BACKOFF = 1.25
_MAX_BACKOFF = 8.0
_RESEND_PAUSE_S = 0.3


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
        self,
        outbound: OutboundMessage,
        settings: Settings,
        capacity: Capacity,
        scheduler: Scheduler,
        rng: Random,
        finished: Callable[[Outcome], None],
    ) -> None:
        super().__init__(outbound.provider, outbound.deadline_s, outbound.anonymous)
        self._outbound = outbound
        self._settings = settings
        self._scheduler = scheduler
        self._rng = rng
        self._finished = finished
        self._shape = shape = Stripes.of(outbound.size, settings.fec.k, capacity.chunk_bytes)
        self._short = shape.count == 1 and shape.chunk_bytes <= capacity.chunk_bytes_beside_reply
        self._missing = [shape.k] * shape.count
        self._next_index = [0] * shape.count
        self._sent_s: list[float | None] = [None] * shape.count  # None while a stripe is due.
        self._due = deque(range(shape.count))
        self._stripe = 0
        self._data: list[bytes] = []
        self._chunks_owed = 0
        self._polls_owed = 0
        self._paths_in_group = 0
        self._since_poll = 0
        self._heard_of_s = 0.0
        self._expected_s = 0.0
        self._backoff = 1.0
        scheduler.counters["payload_chunks"] += shape.k * shape.count

    @property
    def progress(self) -> float:
        return 1 - sum(self._missing) / (self._shape.k * self._shape.count)

    def compose(self, slot: Slot) -> Chunk | None:
        if self._idle():
            self._time_out(slot)
        if self.over:
            return None
        if not self._chunks_owed and self._due:
            self._begin_stripe(slot)
        if self._paths_in_group >= max(_DISJOINT_PATHS, min(self._settings.fec.n or 0, 8)):
            self._begin_group()
        self._paths_in_group += 1
        if self._chunks_owed and self._since_poll < _CHUNKS_BETWEEN_POLLS:
            chunk = self._next_chunk(slot)
        else:
            self._polls_owed = max(0, self._polls_owed - 1)
            self._scheduler.counters["polls_sent"] += 1
            chunk = self._payload(0, b"", self._reply_block(slot))
        if self._idle():
            wait_s = max(self._expected_s - slot.now_s, _RESEND_PAUSE_S)
            self.next_s = slot.now_s + wait_s * self._backoff * self._rng.uniform(1, 1.3)
        return chunk

    def expire(self) -> None:
        self._finish("failed", "unconfirmed in time")

    def _idle(self) -> bool:
        return not (self._chunks_owed or self._due or self._polls_owed)

    def _time_out(self, slot: Slot) -> None:
        self._backoff = min(self._backoff * _BACKOFF, _MAX_BACKOFF)
        if not self._settings.delivery.resend:
            self.expire()
        elif self._short:
            self._make_due(0)
        else:
            self._polls_owed = reply_blocks_to_send(slot.arrival)

    def _make_due(self, stripe: int) -> None:
        self._sent_s[stripe] = None
        self._due.append(stripe)

    def _begin_group(self) -> None:
        self.avoid.clear()
        self._paths_in_group = 0

    def _begin_stripe(self, slot: Slot) -> None:
        shape, fec = self._shape, self._settings.fec
        self._stripe = stripe = self._due.popleft()
        data = self._outbound.read(stripe * shape.stripe_bytes, shape.stripe_bytes)
        data = data.ljust(shape.stripe_bytes, b"\0")
        starts = range(0, len(data), shape.chunk_bytes)
        self._data = [data[start : start + shape.chunk_bytes] for start in starts]
        self._chunks_owed = chunks_to_send(fec, max(1, self._missing[stripe]), slot.arrival)
        if self._short and fec.n is None:  # A chunk costs no more than a bare reply block.
            self._chunks_owed = max(self._chunks_owed, reply_blocks_to_send(slot.arrival))
        self._begin_group()

    def _next_chunk(self, slot: Slot) -> Chunk:
        stripe = self._stripe
        index = self._next_index[stripe]
        self._next_index[stripe] = (index + 1) % erasure.MAX_CHUNKS
        self._chunks_owed -= 1
        self._since_poll += 1
        self._scheduler.counters["chunks_sent"] += 1
        data = erasure.encode(self._data, index)
        if not self._chunks_owed:
            self._sent_s[stripe], self._data = slot.now_s, []
            if not self._due and not self._short:
                self._polls_owed = reply_blocks_to_send(slot.arrival)
        return self._payload(index, data, self._reply_block(slot) if self._short else None)

    def _payload(self, index: int, data: bytes, reply: ReplyBlock | None) -> Chunk:
        to = self._outbound
        return Chunk(to.id, to.mailbox, to.size, self._shape.k, self._stripe, index, data, reply)

    def _reply_block(self, slot: Slot) -> ReplyBlock | None:
        self._since_poll = 0
        if made := slot.reply_block(partial(self._read_receipt, slot.now_s)):
            self._expected_s = max(self._expected_s, made[1])
        return made[0] if made else None

    def _read_receipt(self, asked_s: float, message: bytes) -> None:
        receipt: Receipt = unpack(message, Receipt)
        if receipt.state == "stored":
            self._finish("delivered")
        elif receipt.state == "refused":
            self._finish("failed", f"refused: {receipt.reason}")
        elif asked_s >= self._heard_of_s and self._settings.delivery.resend:
            self._heard_of_s, self._backoff = asked_s, 1.0
            self._update_missing(receipt, asked_s)

    def _update_missing(self, receipt: Receipt, asked_s: float) -> None:
        was_idle, missing = self._idle(), dict(receipt.missing)
        for stripe in range(min(receipt.covered, self._shape.count)):
            self._missing[stripe] = min(missing.get(stripe, 0), self._shape.k)
            sent_s = self._sent_s[stripe]
            if self._missing[stripe] and sent_s is not None and sent_s <= asked_s:
                self._make_due(stripe)
        for stripe in self._due:
            if not self._missing[stripe]:
                self._sent_s[stripe] = asked_s
        self._due = deque(stripe for stripe in self._due if self._missing[stripe])
        if was_idle and self._due:
            self.next_s = self._scheduler.now_s + self._rng.expovariate(1 / _RESEND_PAUSE_S)

    def _finish(self, state: Literal["delivered", "failed"], reason: str = "") -> None:
        if not self.over:
            self.over = True
            self._finished(Outcome(self._outbound.id, state, reason))
