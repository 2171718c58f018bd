"""Takes the messages that users hand over, a cell at a time, and has them sent on as they come.

The user is told how far we are, so a crash only costs a repeat. A message counts as handed over
once all of it is in the spool. All that is known of it comes from its first piece, which is
checked; later pieces only add bytes.
"""

import hmac
from dataclasses import dataclass
from functools import partial

from orbitmix.addressing import SEALING_BYTES, closing_time_s, pseudonymous_mailbox
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import Outcome, Upload, Watch
from orbitmix.settings import MAX_SKEW_S, Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

from ._spool import Spool, Spooled
from ._staging import StagedBody

_MAX_SPOOLED = 20_000
_MAX_ARRIVING_EACH = 128
_MAX_WATCHES_EACH = 100
_MAX_UNSAVED_BYTES = 256 << 10  # Of one upload. Past this, it waits for the disk.
_OWN_PLACES = 2  # A long message, and a short one to overtake it.
_ABANDONED_S = 60.0

_Key = tuple[int, bytes]
"""A message's owner and id."""


class Unacceptable(OrbitmixError):
    """Trying again would not help. Any other error leaves the message with its sender."""


@dataclass
class _Arriving:
    own_mailbox: bytes
    watch: Watch | None
    message: Spooled
    staged: StagedBody
    touched_s: float
    outcome: Outcome | None = None
    """If it was settled before it was whole. Should we forget, it is only sent again."""


class Uploads:
    def __init__(self, config: Config, scheduler: Scheduler, spool: Spool) -> None:
        self._settings = config.settings
        self._providers = config.roster.provider_nodes
        self._scheduler = scheduler
        self._spool = spool
        self._arriving: dict[_Key, _Arriving] = {}
        scheduler.every(_ABANDONED_S / 2, self._drop_abandoned)

    def add(self, owner: int, own_mailbox: bytes, upload: Upload) -> Outcome | None:
        """Gives the message's outcome if the rest of it is not wanted."""
        if (arriving := self._arriving.get((owner, upload.id))) is None:
            if self._spool.knows(owner, upload.id):
                return None
            try:
                self._check(owner, own_mailbox, upload)
            except Unacceptable as error:
                return Outcome(upload.id, "failed", f"refused: {error}")
            arriving = self._begin(owner, own_mailbox, upload)
        if arriving.outcome:
            return arriving.outcome
        staged = arriving.staged
        if not staged.trouble:  # Or half-written uploads could keep a full disk full.
            arriving.touched_s = self._scheduler.now_s
        room_bytes = _MAX_UNSAVED_BYTES - (staged.received_bytes - staged.saved_bytes)
        staged.add(upload.data[:room_bytes] if upload.offset == staged.received_bytes else b"")
        return None

    def progress(self, owner: int, upload: Upload) -> int:
        """How many of the message's bytes we have. The last one counts once all are on disk."""
        if (arriving := self._arriving.get((owner, upload.id))) is None:
            return upload.size if self._spool.knows(owner, upload.id) else 0
        staged = arriving.staged
        if staged.trouble:
            raise StorageError(str(staged.trouble))
        return min(staged.received_bytes, staged.size - 1)

    def forget(self, owner: int, ids: list[bytes]) -> None:
        """The user has recorded the outcomes of these."""
        for message_id in ids:
            self._drop((owner, message_id))

    def _begin(self, owner: int, own_mailbox: bytes, upload: Upload) -> _Arriving:
        key, now_s, watch = (owner, upload.id), self._scheduler.now_s, upload.watch
        staged = StagedBody(
            self._spool.staging,
            upload.size,
            lambda last: self._spool.store(message, last, watch, own_mailbox),
            partial(self._after_writing, key),
        )
        deadline_s = now_s + min(upload.deadline_in_s, self._settings.delivery.deadline_s)
        message = Spooled(
            *key, upload.provider, upload.mailbox, upload.size, deadline_s, bool(watch), staged.body
        )
        self._arriving[key] = _Arriving(own_mailbox, watch, message, staged, now_s)
        return self._arriving[key]

    def _after_writing(self, key: _Key) -> None:
        """An anonymous message waits until it is whole. If it stalled whenever its writer's link
        did, the recipient could tell whose it was."""
        arriving = self._arriving[key]
        message, staged = arriving.message, arriving.staged
        if staged.is_stored:
            del self._arriving[key]
            self._scheduler.counters["messages_accepted"] += 1
            self._spool.send(message)
            if arriving.watch:
                self._spool.collect(message.provider, arriving.watch, arriving.own_mailbox)
        elif not staged.trouble and not message.anonymous:
            self._spool.send_part(message, staged.saved_bytes, partial(self._cut_short, arriving))

    def _cut_short(self, arriving: _Arriving, outcome: Outcome) -> None:
        """If the last write is under way, the message is sent anew and meets its fate again."""
        if not arriving.staged.is_being_stored:
            self._scheduler.counters[f"messages_{outcome.state}"] += 1
            arriving.outcome = outcome
            arriving.staged.discard()

    def _check(self, owner: int, own_mailbox: bytes, upload: Upload) -> None:
        """Counts the owner's other uploads too, or many at once would pass a limit together."""
        limits = self._settings.limits
        theirs = [each.message for (whose, _), each in self._arriving.items() if whose == owner]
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
            watches = self._spool.watches(own_mailbox) + sum(each.anonymous for each in theirs)
            if watches >= _MAX_WATCHES_EACH:
                raise Unacceptable(f"{_MAX_WATCHES_EACH} anonymous messages already await answers")
        count, used = self._spool.usage(owner)
        count, used = count + len(theirs), used + sum(each.size for each in theirs) + upload.size
        too_many = count >= limits.outbox_messages or len(theirs) >= _MAX_ARRIVING_EACH
        if too_many or used > limits.outbox_bytes:
            raise OrbitmixError("your queue at the provider is full")
        # Every user has a few places that no other can take, both here and in the spool.
        reserved = sum(each.message.size for each in self._arriving.values()) + upload.size
        crowded = len(self._arriving) >= limits.partial_messages or reserved > limits.partial_bytes
        if (len(theirs) >= _OWN_PLACES and crowded) or (
            count >= _OWN_PLACES and len(self._spool) >= _MAX_SPOOLED
        ):
            raise OrbitmixError("the provider is busy")

    def _drop_abandoned(self) -> None:
        since_s = self._scheduler.now_s - _ABANDONED_S
        for key in [key for key, each in self._arriving.items() if each.touched_s <= since_s]:
            self._drop(key)

    def _drop(self, key: _Key) -> None:
        if (arriving := self._arriving.get(key)) and not arriving.staged.is_being_stored:
            del self._arriving[key]
            self._spool.withdraw(arriving.message)
            arriving.staged.discard()
