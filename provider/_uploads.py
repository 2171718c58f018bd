"""Puts together the messages that users hand over, a cell at a time.

Pieces are held in memory and the user is told how far we are, so a crash only costs a repeat. A
message counts as handed over once it is in the spool. All that is known of it comes from its first
piece, which is checked; later pieces only add bytes.
"""

import hmac
from dataclasses import dataclass
from functools import partial

from orbitmix.addressing import SEALING_BYTES, closing_time_s, pseudonymous_mailbox
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import Upload
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

from ._spool import Spool

_MAX_SPOOLED = 20_000
_MAX_ARRIVING_EACH = 128
_MAX_WATCHES_EACH = 100
_ABANDONED_S = 60.0


class Unacceptable(OrbitmixError):
    """Trying again would not help. Any other error leaves the message with its sender."""


@dataclass
class _Arriving:
    first: Upload
    deadline_s: float
    data: bytearray
    touched_s: float
    saving: bool = False
    trouble: StorageError | None = None


class Uploads:
    def __init__(self, config: Config, scheduler: Scheduler, spool: Spool) -> None:
        self._settings = config.settings
        self._providers = config.roster.provider_nodes
        self._scheduler = scheduler
        self._spool = spool
        self._arriving: dict[tuple[int, bytes], _Arriving] = {}
        scheduler.every(_ABANDONED_S / 2, self._drop_abandoned)

    def add(self, owner: int, own_mailbox: bytes, upload: Upload) -> None:
        key, now_s = (owner, upload.id), self._scheduler.now_s
        if (arriving := self._arriving.get(key)) is None:
            if self._spool.knows(*key):
                return
            self._check(owner, own_mailbox, upload)
            deadline_s = now_s + min(upload.deadline_in_s, self._settings.delivery.deadline_s)
            arriving = self._arriving[key] = _Arriving(upload, deadline_s, bytearray(), now_s)
        if arriving.saving:
            return
        arriving.touched_s, first, data = now_s, arriving.first, arriving.data
        if upload.offset == len(data):
            data += upload.data[: first.size - len(data)]
        if len(data) == first.size:
            arriving.saving = True
            done = partial(self._after_saving, key)
            self._spool.accept(owner, own_mailbox, first, data, arriving.deadline_s, done)

    def progress(self, owner: int, upload: Upload) -> int:
        """How many of the message's bytes we have. The last one counts once all are on disk."""
        if (arriving := self._arriving.get((owner, upload.id))) is None:
            return upload.size if self._spool.knows(owner, upload.id) else 0
        if arriving.trouble:
            raise arriving.trouble.with_traceback(None)
        return min(len(arriving.data), arriving.first.size - 1)

    def _after_saving(self, key: tuple[int, bytes], trouble: StorageError | None) -> None:
        if trouble:
            self._arriving[key].saving, self._arriving[key].trouble = False, trouble
        else:
            del self._arriving[key]
            self._scheduler.counters["messages_accepted"] += 1

    def _check(self, owner: int, own_mailbox: bytes, upload: Upload) -> None:
        """Counts the owner's other uploads too, or many at once would pass a limit together."""
        limits = self._settings.limits
        theirs = [each.first for (whose, _), each in self._arriving.items() if whose == owner]
        if not 0 < upload.size <= limits.message_bytes + SEALING_BYTES:
            raise Unacceptable("the message is too large")
        if upload.provider not in self._providers:
            raise Unacceptable("no such provider")
        if watch := upload.watch:
            closes_s = closing_time_s(watch.mailbox)
            named = pseudonymous_mailbox(watch.token, closes_s)
            if not closes_s or not hmac.compare_digest(named, watch.mailbox):
                raise Unacceptable("the token does not open the pseudonym's mailbox")
            if closes_s > self._scheduler.now_s + self._settings.delivery.answer_s + MAX_SKEW_S:
                raise Unacceptable("answers are not collected for so long")
            watches = self._spool.watches(own_mailbox) + sum(bool(each.watch) for each in theirs)
            if watches >= _MAX_WATCHES_EACH:
                raise Unacceptable(f"{_MAX_WATCHES_EACH} anonymous messages already await answers")
        count, used = self._spool.usage(owner)
        count, used = count + len(theirs), used + sum(each.size for each in theirs) + upload.size
        too_many = count >= limits.outbox_messages or len(theirs) >= _MAX_ARRIVING_EACH
        if too_many or used > limits.outbox_bytes:
            raise OrbitmixError("your queue at the provider is full")
        reserved = sum(each.first.size for each in self._arriving.values()) + upload.size
        crowded = len(self._arriving) >= limits.partial_messages or reserved > limits.partial_bytes
        if crowded or len(self._spool) >= _MAX_SPOOLED:
            raise OrbitmixError("the provider is busy")

    def _drop_abandoned(self) -> None:
        since_s = self._scheduler.now_s - _ABANDONED_S
        arriving = self._arriving.items()
        self._arriving = {key: a for key, a in arriving if a.saving or a.touched_s > since_s}
