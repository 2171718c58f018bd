"""Answers what came with a reply block, in slots of the provider's own stream.

A receipt for an unfinished message waits a little, for the chunks that the mixes are still holding.
Every reply is written when it leaves, so it is as fresh as it can be.
"""

import contextlib
import hmac
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from random import Random

from orbitmix.addressing import closing_time_s, pseudonymous_mailbox
from orbitmix.delivery import Capacity, Chunk, Collect, Piece, ReplyBlock
from orbitmix.errors import PeerError
from orbitmix.packet import next_node, use_reply_block
from orbitmix.protocol import Wire
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler, pack

from ._mailboxes import Mailboxes
from ._reassembler import Reassembler

_MAX_WAITING = 4096
_MAX_PASSED_OVER = 6


@dataclass
class _Reply:
    block: ReplyBlock
    write: Callable[[], Wire]
    uplink: int
    passed_over: int = 0


class Replies:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        reassembler: Reassembler,
        mailboxes: Mailboxes,
    ) -> None:
        self._geometry = config.geometry
        self._piece_bytes = Capacity.of(config.geometry).piece_bytes
        self._settle_s = config.settings.typical_transit_s
        self._scheduler = scheduler
        self._rng = rng
        self._reassembler = reassembler
        self._mailboxes = mailboxes
        self._held: dict[bytes, deque[_Reply]] = {}  # By message.
        self._holds = 0
        self._ready: deque[_Reply] = deque()

    def receive_chunk(self, chunk: Chunk) -> None:
        settled = self._reassembler.add(chunk)
        if settled:
            for reply in self._held.pop(chunk.id, ()):
                self._queue(reply)
        if chunk.reply is None:
            return
        reply = self._reply(chunk.reply, partial(self._reassembler.receipt, chunk))
        if settled or self._holds >= _MAX_WAITING:
            self._queue(reply)
        else:
            self._holds += 1
            self._held.setdefault(chunk.id, deque()).append(reply)
            self._scheduler.at(
                self._scheduler.now_s + self._settle_s, partial(self._unhold, chunk.id)
            )

    def receive_collect(self, collect: Collect) -> None:
        closes_s = closing_time_s(collect.mailbox)
        named = pseudonymous_mailbox(collect.token, closes_s)
        if not closes_s or not hmac.compare_digest(named, collect.mailbox):
            raise PeerError("bad_token")
        if collect.done:
            with contextlib.suppress(StorageError):  # The next request says it again.
                self._mailboxes.delete_through(collect.mailbox, collect.done)
        self._queue(self._reply(collect.reply, partial(self._piece, collect)))

    def supply(self, only_to: int | None, shunned: Container[int]) -> bytes | None:
        """The next reply as a frame, for the sender."""
        while reply := self._next(only_to, shunned):
            try:
                if reply.block.expires_s < self._scheduler.now_s:
                    raise PeerError("reply_block_expired")
                frame = use_reply_block(self._geometry, reply.block.block, pack(reply.write()))
            except PeerError as error:
                self._scheduler.drop(error.reason)
            else:
                self._scheduler.counters["replies_sent"] += 1
                return frame
        return None

    def _reply(self, block: ReplyBlock, write: Callable[[], Wire]) -> _Reply:
        return _Reply(block, write, next_node(use_reply_block(self._geometry, block.block, b"")))

    def _next(self, only_to: int | None, shunned: Container[int]) -> _Reply | None:
        for at, reply in enumerate(self._ready):
            if only_to is None or reply.block.provider in (None, only_to):
                if reply.uplink not in shunned or reply.passed_over >= _MAX_PASSED_OVER:
                    del self._ready[at]
                    return reply
                reply.passed_over += 1
        return None

    def _unhold(self, message_id: bytes) -> None:
        self._holds -= 1
        if held := self._held.get(message_id):
            self._queue(held.popleft())
            if not held:
                del self._held[message_id]

    def _queue(self, reply: _Reply) -> None:
        if len(self._ready) >= _MAX_WAITING:
            del self._ready[self._rng.randrange(len(self._ready))]
            self._scheduler.drop("too_many_replies")
        self._ready.append(reply)

    def _piece(self, collect: Collect) -> Piece:
        item = self._mailboxes.oldest(collect.mailbox, collect.done)
        if item is None:
            return Piece(0)
        offset = collect.offset if collect.offset < item.size else 0
        data = self._mailboxes.read(item, offset, self._piece_bytes)
        return Piece(item.number, item.id, item.size, offset, data)
