"""Rebuilds messages from any k chunks of each stripe, and stores each exactly once.

Stripes go to disk in their order, and wait in memory only for an earlier one. Only "stored" is a
promise, and it is made after the last write; a receipt for a partial message may be taken back by
the next one. An id counts for one mailbox, so nothing said of it in one tells anything of another.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice

from orbitmix.daemon import Writer
from orbitmix.delivery import (
    Capacity,
    Chunk,
    Heading,
    ParkedChunk,
    Receipt,
    ReceiptRequest,
    Stripes,
    cycle_s,
)
from orbitmix.errors import PeerError
from orbitmix.packet import erasure
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._hidden_limits import HiddenLimits
from ._mailboxes import Mailboxes
from ._staging import StagedBody

_LEAST_STALL_S = 30.0
_STALL_IN_ROUNDS = 4
_REFUSALS_REMEMBERED = 10_000
_RECEIPT_BYTES, _BYTES_A_STRIPE = 28, 7

_Key = tuple[bytes, bytes]
"""A message's id and mailbox."""


@dataclass
class Partial:
    heading: Heading
    shape: Stripes
    staged: StagedBody
    touched_s: float
    number: int
    """Counts messages as they are begun."""
    held_bytes: int = 0
    """In memory or on disk."""
    stripes_staged: int = 0
    """The stripes before this one have gone into the staged body."""
    chunks: dict[int, dict[int, bytes]] = field(default_factory=dict)
    stripes: dict[int, bytes] = field(default_factory=dict)
    parking_key: bytes = b""
    picked_up: int = 0
    picked_up_s: float = 0.0

    def lacks(self, stripe: int) -> int:
        """How many more chunks it needs."""
        if stripe < self.stripes_staged or stripe in self.stripes:
            return 0
        return self.shape.k - len(self.chunks.get(stripe, ()))

    def add(self, stripe: int, index: int, data: bytes) -> bytes:
        """Gives the bytes that come next in the staged body, if any now do."""
        if self.lacks(stripe):
            held = self.chunks.setdefault(stripe, {})
            self.held_bytes += len(data) * (index not in held)
            held[index] = data
            if len(held) == self.shape.k:
                self.stripes[stripe] = erasure.decode(self.shape.k, self.chunks.pop(stripe))
        in_order = []
        while self.stripes_staged in self.stripes:
            in_order.append(self.stripes.pop(self.stripes_staged))
            self.stripes_staged += 1
        return b"".join(in_order)


class Reassembler:
    def __init__(
        self, config: Config, scheduler: Scheduler, writer: Writer, mailboxes: Mailboxes
    ) -> None:
        settings = config.settings
        self.parked: dict[_Key, Partial] = {}
        """The partial messages whose chunks are being parked."""
        self._limits = settings.limits
        self._room = HiddenLimits(config.secrets.seed)
        self._chunk_bytes = Capacity.of(config.geometry).chunk_bytes
        self._scheduler = scheduler
        self._mailboxes = mailboxes
        self._staging = mailboxes.open_staging(scheduler, writer)
        one_cycle_s = cycle_s(settings, len(config.roster.provider_nodes), settings.traffic.rate)
        # After this, a partial message gives up its room to one that needs it.
        self._stalled_s = max(_LEAST_STALL_S, _STALL_IN_ROUNDS * one_cycle_s)
        self._partials: OrderedDict[_Key, Partial] = OrderedDict()  # Least recent first.
        self._storing: dict[_Key, Partial] = {}
        self._held_bytes = 0
        self._numbers = count()
        # A sender who was told no must not have the message delivered by a straggler after all.
        self._refused: OrderedDict[_Key, str] = OrderedDict()
        scheduler.every(5.0, lambda: self._evict(self._limits.partial_s))

    def __len__(self) -> int:
        return len(self._partials)

    def add(self, chunk: Chunk) -> None:
        self._scheduler.counters["chunks_received"] += 1
        _check(self._shape(chunk), chunk.stripe, chunk.data)
        if message := self._partial(chunk, begin=True):
            self._add(message, chunk.stripe, chunk.index, chunk.data)

    def expect(self, request: ReceiptRequest) -> None:
        """Notes where a message's chunks are parked, if they are."""
        message = self._partial(request, begin=bool(request.parking_key))
        if message and request.parking_key and request.parking_key != message.parking_key:
            message.parking_key, message.picked_up = request.parking_key, 0
            self.parked[_key(request)] = message

    def add_parked(self, message: Partial, parked: ParkedChunk) -> None:
        self._scheduler.counters["chunks_received"] += 1
        _check(message.shape, parked.stripe, parked.data)
        if self._partials.get(_key(message.heading)) is message:
            message.picked_up = max(message.picked_up, parked.number)
            message.picked_up_s = self._scheduler.now_s
            self._add(message, parked.stripe, parked.chunk, parked.data)

    def receipt(self, heading: Heading, room_bytes: int) -> Receipt:
        key, shape = _key(heading), self._shape(heading)
        if key in self._storing:
            return Receipt("partial")
        message = self._partials.get(key)
        if message is None and self._mailboxes.has_seen(*key):
            return Receipt("stored")
        if key in self._refused:
            return Receipt("refused", self._refused[key])
        lacks = message.lacks if message else lambda stripe: shape.k
        short = filter(lacks, range(message.stripes_staged if message else 0, shape.count))
        listed = islice(short, max(0, room_bytes - _RECEIPT_BYTES) // _BYTES_A_STRIPE)
        missing = tuple((stripe, lacks(stripe)) for stripe in listed)
        picked_up = message.picked_up if message else 0
        return Receipt("partial", "", next(short, shape.count), missing, picked_up)

    def _shape(self, heading: Heading) -> Stripes:
        return Stripes.of(heading.size, heading.k, self._chunk_bytes)

    def _partial(self, heading: Heading, begin: bool) -> Partial | None:
        """None if the message is settled, or there is no room for it."""
        key, shape = _key(heading), self._shape(heading)
        if (message := self._partials.get(key)) and message.shape == shape:
            return message
        if message:  # The sender was restarted with another code.
            self._discard(key)
        if key in self._storing or self._mailboxes.has_seen(*key) or self._refuses(heading):
            return None
        whole = isinstance(heading, Chunk) and shape.k == shape.count == 1
        if not begin or not (whole or self._make_room(self._may_begin)):
            return None
        staged = StagedBody(
            self._staging,
            shape.size,
            lambda last: self._mailboxes.store(*key, last, self._scheduler.now_s),
            partial(self._after_writing, key),
        )
        now_s, number = self._scheduler.now_s, next(self._numbers)
        self._partials[key] = Partial(heading, shape, staged, now_s, number)
        return self._partials[key]

    def _add(self, message: Partial, stripe: int, index: int, data: bytes) -> None:
        key, message.touched_s = _key(message.heading), self._scheduler.now_s
        self._partials.move_to_end(key)
        if not self._make_room(partial(self._may_grow, message)):
            return
        self._held_bytes -= message.held_bytes
        in_order = message.add(stripe, index, data)
        self._held_bytes += message.held_bytes
        if message.stripes_staged == message.shape.count:
            self._storing[key] = self._remove(key)
        if in_order:
            message.staged.add(in_order)

    def _after_writing(self, key: _Key) -> None:
        message = self._storing.get(key) or self._partials[key]
        if trouble := message.staged.trouble:
            self._discard(key)
            self._refuse(
                key, trouble if isinstance(trouble, str) else "the provider's disk is full"
            )
        elif message.staged.is_stored:
            self._held_bytes -= self._storing.pop(key).held_bytes
            self._scheduler.counters["messages_stored"] += 1
        elif key in self._partials:
            self._mailboxes.offer_early(*key, message.staged)

    def _refuses(self, heading: Heading) -> bool:
        if (key := _key(heading)) not in self._refused:
            reason = self._mailboxes.refusal(heading.mailbox, heading.size, self._scheduler.now_s)
            if reason or heading.size > self._limits.partial_bytes:
                self._refuse(key, reason or "the message is too large")
        return key in self._refused

    def _refuse(self, key: _Key, reason: str) -> None:
        self._scheduler.counters["messages_refused"] += 1
        self._refused[key] = reason
        if len(self._refused) > _REFUSALS_REMEMBERED:
            self._refused.popitem(last=False)

    def _make_room(self, has_room: Callable[[], bool]) -> bool:
        if not has_room():
            self._evict(self._stalled_s)
        if not (found := has_room()):
            self._scheduler.drop("too_many_partial_messages")
        return found

    def _may_begin(self) -> bool:
        level = len(self._partials) / self._limits.partial_messages
        return not self._room.is_full(b"partial messages", level, self._scheduler.now_s)

    def _may_grow(self, message: Partial) -> bool:
        """Only bytes that have come count, since a size costs nothing to claim. Past the limit the
        oldest message may still grow, so that one can always be finished."""
        whole = message.shape.k == message.shape.count == 1
        level = self._held_bytes / self._limits.partial_bytes
        if whole or not self._room.is_full(b"partial bytes", level, self._scheduler.now_s):
            return True
        return message.number == min(each.number for each in self._partials.values())

    def _evict(self, idle_s: float) -> None:
        while self._partials:
            key, message = next(iter(self._partials.items()))
            if self._scheduler.now_s - message.touched_s < idle_s:
                break
            self._discard(key)
            self._scheduler.counters["partial_messages_expired"] += 1

    def _discard(self, key: _Key) -> None:
        message = self._storing.pop(key, None) or self._remove(key)
        self._held_bytes -= message.held_bytes
        message.staged.discard()

    def _remove(self, key: _Key) -> Partial:
        """It takes no more chunks."""
        self.parked.pop(key, None)
        self._mailboxes.withdraw_offer(*key)
        return self._partials.pop(key)


def _key(heading: Heading) -> _Key:
    return heading.id, heading.mailbox


def _check(shape: Stripes, stripe: int, data: bytes) -> None:
    if stripe >= shape.count or len(data) != shape.chunk_bytes:
        raise PeerError("bad_chunk")
