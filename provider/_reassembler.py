"""Rebuilds messages from any k chunks of each stripe, and stores each exactly once.

Partial messages live in memory. Only "stored" is a promise, and it is made after the write; a
receipt for a partial message may be taken back by the next one.
"""

from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import islice

from orbitmix.delivery import Capacity, Chunk, Receipt, Stripes
from orbitmix.errors import PeerError
from orbitmix.packet import erasure
from orbitmix.settings import Limits
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

from ._mailboxes import Mailboxes

_STALLED_S = 30.0  # After this, a partial message gives up its room to one that needs it.
_REFUSALS_REMEMBERED = 10_000


@dataclass
class _Partial:
    mailbox: bytes
    shape: Stripes
    touched_s: float
    chunks: dict[int, dict[int, bytes]] = field(default_factory=dict)
    stripes: dict[int, bytes] = field(default_factory=dict)

    def add(self, chunk: Chunk) -> None:
        if chunk.stripe not in self.stripes:
            held = self.chunks.setdefault(chunk.stripe, {})
            held[chunk.index] = chunk.data
            if len(held) == self.shape.k:
                self.stripes[chunk.stripe] = erasure.decode(chunk.k, self.chunks.pop(chunk.stripe))

    def body(self) -> bytes:
        stripes = [self.stripes[stripe] for stripe in range(self.shape.count)]
        return b"".join(stripes)[: self.shape.size]


class Reassembler:
    def __init__(
        self, mailboxes: Mailboxes, limits: Limits, capacity: Capacity, scheduler: Scheduler
    ) -> None:
        self._mailboxes = mailboxes
        self._limits = limits
        self._capacity = capacity
        self._scheduler = scheduler
        self._partials: OrderedDict[bytes, _Partial] = OrderedDict()  # Least recent first.
        self._reserved_bytes = 0
        # A sender who was told no must not have the message delivered by a straggler after all.
        self._refused: OrderedDict[bytes, str] = OrderedDict()
        scheduler.every(5.0, lambda: self._evict(limits.partial_s))

    def __len__(self) -> int:
        return len(self._partials)

    def add(self, chunk: Chunk) -> bool:
        """Whether the message is settled: stored or refused, now or before."""
        shape = Stripes.of(chunk.size, chunk.k, self._capacity.chunk_bytes)
        if chunk.data and (chunk.stripe >= shape.count or len(chunk.data) != shape.chunk_bytes):
            raise PeerError("bad_chunk")
        partial = self._partials.get(chunk.id)
        if partial and (partial.mailbox, partial.shape) != (chunk.mailbox, shape):
            self._discard(chunk.id)  # The sender was restarted with another code.
            partial = None
        if partial is None:
            if self._mailboxes.has_seen(chunk.id) or self._refuses(chunk):
                return True
            if not chunk.data or (partial := self._begin(chunk, shape)) is None:
                return False
        partial.touched_s = self._scheduler.now_s
        self._partials.move_to_end(chunk.id)
        if chunk.data:
            partial.add(chunk)
        if len(partial.stripes) < shape.count:
            return False
        self._discard(chunk.id)
        self._store(chunk, partial.body())
        return True

    def receipt(self, chunk: Chunk) -> Receipt:
        partial = self._partials.get(chunk.id)
        if partial is None and self._mailboxes.has_seen(chunk.id):
            return Receipt("stored")
        if chunk.id in self._refused:
            return Receipt("refused", self._refused[chunk.id])
        shape = Stripes.of(chunk.size, chunk.k, self._capacity.chunk_bytes)
        partial = partial or _Partial(chunk.mailbox, shape, 0.0)
        short = (stripe for stripe in range(shape.count) if stripe not in partial.stripes)
        listed = list(islice(short, self._capacity.stripes_in_receipt))
        missing = tuple((s, shape.k - len(partial.chunks.get(s, ()))) for s in listed)
        return Receipt("partial", covered=next(short, shape.count), missing=missing)

    def _refuses(self, chunk: Chunk) -> bool:
        if chunk.id not in self._refused:
            reason = self._mailboxes.refusal(chunk.mailbox, chunk.size, self._scheduler.now_s)
            if reason or chunk.size > self._limits.partial_bytes:
                self._refuse(chunk.id, reason or "the message is too large")
        return chunk.id in self._refused

    def _refuse(self, message_id: bytes, reason: str) -> None:
        self._scheduler.counters["messages_refused"] += 1
        self._refused[message_id] = reason
        if len(self._refused) > _REFUSALS_REMEMBERED:
            self._refused.popitem(last=False)

    def _begin(self, chunk: Chunk, shape: Stripes) -> _Partial | None:
        """Reserves the whole size, so that whatever is begun can be finished."""
        whole = shape.k == shape.count == 1
        if not whole and not self._has_room(shape.size):
            self._evict(_STALLED_S)
            if not self._has_room(shape.size):
                self._scheduler.drop("too_many_partial_messages")
                return None
        self._reserved_bytes += shape.size
        self._partials[chunk.id] = _Partial(chunk.mailbox, shape, self._scheduler.now_s)
        return self._partials[chunk.id]

    def _has_room(self, size: int) -> bool:
        few = len(self._partials) < self._limits.partial_messages
        return few and self._reserved_bytes + size <= self._limits.partial_bytes

    def _store(self, chunk: Chunk, body: bytes) -> None:
        if not self._refuses(chunk):
            try:
                self._mailboxes.store(chunk.id, chunk.mailbox, body, self._scheduler.now_s)
            except StorageError:
                self._scheduler.counters["storage_errors"] += 1
                self._refuse(chunk.id, "the provider's disk is full")
            else:
                self._scheduler.counters["messages_stored"] += 1

    def _evict(self, idle_s: float) -> None:
        while self._partials:
            message_id, partial = next(iter(self._partials.items()))
            if self._scheduler.now_s - partial.touched_s < idle_s:
                break
            self._discard(message_id)
            self._scheduler.counters["partial_messages_expired"] += 1

    def _discard(self, message_id: bytes) -> None:
        self._reserved_bytes -= self._partials.pop(message_id).shape.size
