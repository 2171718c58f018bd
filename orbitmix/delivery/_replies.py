"""The reply blocks that a sender has handed out, and the keys that open what they bring back."""

import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from orbitmix.errors import PeerError
from orbitmix.packet import ReplyKeys, open_reply
from orbitmix.transport import unpack

from ._payloads import RETURN_ID_BYTES, Answer, Purpose, Tag
from ._queue import TaskQueue
from ._task import Slot, SlotContent
from ._wrapper import Itinerary, Wrapper


class ReplyBlock(NamedTuple):
    id: bytes
    packed: bytes
    keys: ReplyKeys
    expires_s: float


class _Awaited(NamedTuple):
    keys: ReplyKeys
    far_end: int
    handlers: list[Callable[[Answer], None] | None]


class ReplyBlocks:
    def __init__(self, tasks: TaskQueue, wrapper: Wrapper, observe: Callable[[bool], None]) -> None:
        """`observe` hears of each block whether its answer came when it should have."""
        self._tasks = tasks
        self._scheduler = tasks.scheduler
        self._wrapper = wrapper
        self._observe = observe
        self._awaited: dict[bytes, _Awaited] = {}  # Bounded by the sending rate: each expires.

    def make(self, way: Itinerary, owner: int) -> ReplyBlock:
        tag = Tag(Purpose.RETURN, owner, os.urandom(RETURN_ID_BYTES))
        packed, keys = self._wrapper.reply_block(way, tag)
        return ReplyBlock(tag.id, packed, keys, way.epoch.document.expires_s)

    def expect(self, block: ReplyBlock, contents: list[SlotContent], slot: Slot) -> None:
        """`block` leaves in `slot`, and is to bring back the answers to `contents`."""
        handlers = [content.handle for content in contents]
        self._awaited[block.id] = _Awaited(block.keys, slot.far_end, handlers)
        self._scheduler.at(slot.answered_s, partial(self._judge, block.id, block.expires_s))

    def open(self, reply_id: bytes, payload: bytes) -> None:
        awaited = self._awaited.pop(reply_id, None)
        if awaited is None:
            raise PeerError("unexpected_reply")
        message = open_reply(self._wrapper.geometry, awaited.keys, payload)
        answers: list[Answer] = unpack(message, list[Answer])
        self._tasks.hear(awaited.far_end, answers)
        for handle, answer in zip(awaited.handlers, answers, strict=False):
            if handle:
                handle(answer)

    def _judge(self, reply_id: bytes, expires_s: float) -> None:
        self._observe(reply_id not in self._awaited)
        if reply_id in self._awaited:  # A late answer is still welcome.
            self._scheduler.at(expires_s, partial(self._forget, reply_id))

    def _forget(self, reply_id: bytes) -> None:
        self._awaited.pop(reply_id, None)
