"""Puts together the messages that users hand over, a cell at a time.

Pieces are held in memory and the user is told how far we are, so a crash only costs a repeat. A
message counts as handed over once it is in the spool.
"""

from dataclasses import dataclass

from orbitmix.addressing import SEALING_BYTES, closing_time_s
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import Upload
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.transport import Scheduler

from ._spool import Spool

_MAX_SPOOLED = 20_000
_MAX_WATCHES_EACH = 100
_ABANDONED_S = 60.0


class Unacceptable(OrbitmixError):
    """Trying again would not help. Any other error leaves the message with its sender."""


@dataclass
class _Arriving:
    size: int
    data: bytearray
    touched_s: float


class Uploads:
    def __init__(self, config: Config, scheduler: Scheduler, spool: Spool) -> None:
        self._settings = config.settings
        self._providers = config.roster.provider_nodes
        self._scheduler = scheduler
        self._spool = spool
        self._arriving: dict[tuple[int, bytes], _Arriving] = {}
        scheduler.every(_ABANDONED_S / 2, self._drop_abandoned)

    def add(self, owner: int, own_mailbox: bytes, upload: Upload) -> int:
        """How many of the message's bytes we now have."""
        key, now_s = (owner, upload.id), self._scheduler.now_s
        arriving = self._arriving.get(key)
        if arriving is None or arriving.size != upload.size:
            if self._spool.knows(*key):
                return upload.size
            self._check(owner, own_mailbox, upload)
            arriving = self._arriving[key] = _Arriving(upload.size, bytearray(), now_s)
        arriving.touched_s = now_s
        if upload.offset == len(arriving.data):
            arriving.data += upload.data[: upload.size - upload.offset]
        if len(arriving.data) == upload.size:
            deadline_s = now_s + min(upload.deadline_in_s, self._settings.delivery.deadline_s)
            self._spool.accept(owner, own_mailbox, upload, bytes(arriving.data), deadline_s)
            del self._arriving[key]
            self._scheduler.counters["messages_accepted"] += 1
        return len(arriving.data)

    def _check(self, owner: int, own_mailbox: bytes, upload: Upload) -> None:
        limits = self._settings.limits
        if not 0 < upload.size <= limits.message_bytes + SEALING_BYTES:
            raise Unacceptable("the message is too large")
        if upload.provider not in self._providers:
            raise Unacceptable("no such provider")
        if upload.watch:
            latest_s = self._scheduler.now_s + self._settings.delivery.answer_s + MAX_SKEW_S
            if closing_time_s(upload.watch.mailbox) > latest_s:
                raise Unacceptable("answers are not collected for so long")
            if self._spool.watches(own_mailbox) >= _MAX_WATCHES_EACH:
                raise Unacceptable(f"{_MAX_WATCHES_EACH} anonymous messages already await answers")
        count, used = self._spool.usage(owner)
        if count >= limits.outbox_messages or used + upload.size > limits.outbox_bytes:
            raise OrbitmixError("your queue at the provider is full")
        reserved = sum(each.size for each in self._arriving.values()) + upload.size
        crowded = len(self._arriving) >= limits.partial_messages or reserved > limits.partial_bytes
        if crowded or len(self._spool) >= _MAX_SPOOLED:
            raise OrbitmixError("the provider is busy")

    def _drop_abandoned(self) -> None:
        since_s = self._scheduler.now_s - _ABANDONED_S
        self._arriving = {key: a for key, a in self._arriving.items() if a.touched_s > since_s}
