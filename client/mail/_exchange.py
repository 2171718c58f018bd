"""The client's half of the exchange of cells with its provider.

The provider hears that mail is stored, or an outcome recorded, only after it is on our disk. It
says how much of each upload it has, and we how much of each download, so either side can crash.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from orbitmix.protocol import (
    STREAMS_SHARE,
    ClientCell,
    Mail,
    Outcome,
    ProviderCell,
    SegmentsUp,
    Upload,
)
from orbitmix.settings import Config
from orbitmix.transport import pack

from ._downloads import Downloads
from ._store import Outgoing, Store

T = TypeVar("T")

_UPLOAD_HEADER_BYTES = 140
_SLACK_BYTES = 8
_ID_COST_BYTES = 38
_MAX_UNFINISHED = 8
_MAX_UPLOADS_AT_ONCE = 64
_PROGRESS_STEP = 0.01


class Changes(NamedTuple):
    """What a response has for the disk."""

    handed: list[bytes]
    outcomes: list[Outcome]
    mail: list[Mail]
    expired: int | None
    now_s: float

    def write(self, store: Store) -> None:
        store.record(self.handed, self.outcomes)
        if self.mail:
            store.deliver(self.mail, self.now_s)
        if self.expired is not None:
            store.note_expired(self.expired)


class Exchange:
    def __init__(self, config: Config, store: Store) -> None:
        # With client routing a message never goes to the provider, whatever happens.
        self._uploading = config.settings.client.routing == "provider"
        self._store = store
        self.provider_s = 0.0
        """The provider's time, when it last answered."""
        self.sync_request = 0
        """The request that was unanswered when the last cell was made, or 0."""
        self._sizes: dict[bytes, int] = {}
        self._offsets: dict[bytes, int] = {}
        self._downloads = Downloads(store)
        self._asked_s = 0.0
        self._expired = 0
        self._progress: dict[bytes, float] = {}
        self._stored: list[bytes] = []
        self._settled: list[bytes] = []

    def cell(
        self,
        now_s: float,
        cell_bytes: int,
        *,
        steady: bool,
        fetch: bool,
        packets: list[bytes],
        streams: Callable[[int], SegmentsUp | None] = lambda room_bytes: None,
    ) -> ClientCell:
        disk = self._store.summary()
        room_bytes, for_answers = disk.room_bytes * fetch, disk.answer_room_bytes * fetch
        partial = self._downloads.offsets(disk.downloads)
        self._asked_s, self._expired, self._sizes = now_s, disk.expired, {}
        self.sync_request = disk.sync.requested if disk.sync.requested > disk.sync.answered else 0
        cell = ClientCell(cell_bytes, steady, room_bytes, [], [], partial, packets, [], for_answers)
        left = cell_bytes - len(pack(cell)) - _SLACK_BYTES
        cell.stored = self._stored[: max(0, left // _ID_COST_BYTES)]
        left -= _ID_COST_BYTES * len(cell.stored)
        cell.settled = self._settled[: max(0, left // _ID_COST_BYTES)]
        left -= _ID_COST_BYTES * len(cell.settled)
        cell.streams = streams(int(STREAMS_SHARE * left))
        if self._uploading and disk.has_unsent:
            self._add_uploads(cell, now_s)
        return cell

    def _add_uploads(self, cell: ClientCell, now_s: float) -> None:
        left = cell.cell_bytes - len(pack(cell)) - _SLACK_BYTES
        for message in self._store.unsent(_MAX_UPLOADS_AT_ONCE):
            left -= _UPLOAD_HEADER_BYTES
            if left <= 0:
                break
            cell.uploads.append(self._upload(message, now_s, left))
            left -= len(cell.uploads[-1].data)
        self._sizes = {upload.id: upload.size for upload in cell.uploads}

    def _upload(self, message: Outgoing, now_s: float, size: int) -> Upload:
        pseudonyms = self._store.pseudonyms() if message.pseudonym else []
        watch = next((p.watch for p in pseudonyms if p.mailbox == message.pseudonym), None)
        offset = self._offsets.get(message.id, 0)
        return Upload(
            message.id,
            message.provider,
            message.mailbox,
            message.size,
            max(0.0, message.deadline_s - now_s),
            watch,
            offset,
            self._store.read(message.body, offset, size),
        )

    def read(self, response: ProviderCell) -> Changes | None:
        """What a cell left out or a write lost, the provider says again; so nothing is carried."""
        self._stored, self._settled, self.provider_s = [], [], response.now_s
        expired = response.expired if response.expired != self._expired else None
        if not (response.uploaded or response.outcomes or response.mail) and expired is None:
            return None
        handed = []
        for message_id, have in response.uploaded:
            self._offsets.pop(message_id, None)
            if have == self._sizes.get(message_id):
                handed.append(message_id)
            elif have < self._sizes.get(message_id, 0):
                self._offsets[message_id] = have
        _trim(self._offsets)
        outcomes = [outcome for outcome in response.outcomes if outcome.state != "queued"]
        outcomes += self._progress_updates(response.outcomes)
        mail = [part for each in response.mail if (part := self._downloads.add(each))]
        changed = handed or outcomes or mail or expired is not None
        return Changes(handed, outcomes, mail, expired, self._asked_s) if changed else None

    def confirm(self, written: Changes) -> None:
        """The next cell tells the provider that these are on our disk."""
        self._settled = [outcome.id for outcome in written.outcomes if outcome.state != "queued"]
        self._stored = [each.name for each in written.mail if self._store.has_received(each.name)]

    def _progress_updates(self, outcomes: list[Outcome]) -> list[Outcome]:
        known = self._progress
        under_way = [outcome for outcome in outcomes if outcome.state == "queued"]
        changed = [o for o in under_way if abs(o.progress - known.get(o.id, 0)) >= _PROGRESS_STEP]
        known.update((outcome.id, outcome.progress) for outcome in changed)
        _trim(known)
        return changed


def _trim(unfinished: dict[bytes, T]) -> None:
    """Forgets the oldest; those only start over."""
    while len(unfinished) > _MAX_UNFINISHED:
        del unfinished[next(iter(unfinished))]
