"""The reply blocks that a sender has handed out, and the keys that open what they bring back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from orbitmix.discovery import Epoch
from orbitmix.errors import PeerError
from orbitmix.packet import ReplyKeys, open_reply
from orbitmix.routes import Path
from orbitmix.settings import Settings
from orbitmix.transport import Scheduler

from ._payloads import RETURN_ID_BYTES, Purpose, ReplyBlock, Tag
from ._wrapper import Wrapper


@dataclass
class _Awaited:
    keys: ReplyKeys
    handle: Callable[[bytes], None]


class ReplyBlocks:
    def __init__(
        self,
        settings: Settings,
        scheduler: Scheduler,
        rng: Random,
        wrapper: Wrapper,
        observe: Callable[[bool], None],
    ) -> None:
        """`observe` hears of each block whether its reply came when it should have."""
        self._scheduler = scheduler
        self._rng = rng
        self._wrapper = wrapper
        self._observe = observe
        self._awaited: dict[bytes, _Awaited] = {}  # Bounded by the sending rate: each expires.
        # The way there, the wait for stragglers at the far end, and a wait for a slot.
        rate = settings.traffic.rate
        if settings.traffic.strict:
            rate /= 4
        self._before_reply_s = 2 * settings.typical_transit_s + 3 / rate

    def make(
        self, epoch: Epoch, path: Path, owner: int, tell_end: bool, handle: Callable[[bytes], None]
    ) -> tuple[ReplyBlock, float]:
        """A block for the way back along `path`, and when to expect the reply at the latest."""
        tag = Tag(Purpose.RETURN, owner, self._rng.randbytes(RETURN_ID_BYTES))
        block, keys, transit_s = self._wrapper.reply_block(epoch, path, tag)
        expires_s = epoch.document.expires_s
        expected_s = self._scheduler.now_s + self._before_reply_s + transit_s
        self._awaited[tag.id] = _Awaited(keys, handle)
        self._scheduler.at(expected_s, partial(self._judge, tag.id, expires_s))
        # The epoch's expiry, which all its blocks share: one for each would tell of the way back.
        return ReplyBlock(block, int(expires_s), path.nodes[-1] if tell_end else None), expected_s

    def open(self, reply_id: bytes, payload: bytes) -> None:
        awaited = self._awaited.pop(reply_id, None)
        if awaited is None:
            raise PeerError("unexpected_reply")
        awaited.handle(open_reply(self._wrapper.geometry, awaited.keys, payload))

    def _judge(self, reply_id: bytes, expires_s: float) -> None:
        self._observe(reply_id not in self._awaited)
        if reply_id in self._awaited:  # A late reply is still welcome.
            self._scheduler.at(expires_s, partial(self._forget, reply_id))

    def _forget(self, reply_id: bytes) -> None:
        self._awaited.pop(reply_id, None)
