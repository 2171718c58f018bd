"""Messages that users have handed over: on disk until they are settled and the user knows it."""

from functools import partial
from pathlib import Path

from orbitmix.addressing import closing_time_s
from orbitmix.delivery import LAST_CALL_S, OutboundMessage, Sender, Transfer
from orbitmix.protocol import Outcome, Upload, Watch
from orbitmix.storage import StorageError, open_database, read_blob, transaction
from orbitmix.transport import Scheduler

from ._mailboxes import Mailboxes

_SCHEMA = """
CREATE TABLE IF NOT EXISTS outgoing (
    row INTEGER PRIMARY KEY AUTOINCREMENT,
    owner INTEGER NOT NULL,
    id BLOB NOT NULL,
    provider INTEGER NOT NULL,
    mailbox BLOB NOT NULL,
    size INTEGER NOT NULL,
    deadline_s REAL NOT NULL,
    anonymous INTEGER NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (owner, id)
);
CREATE TABLE IF NOT EXISTS outcomes (
    owner INTEGER NOT NULL,
    id BLOB NOT NULL,
    state TEXT NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (owner, id)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS watches (
    mailbox BLOB PRIMARY KEY,
    token BLOB NOT NULL,
    provider INTEGER NOT NULL,
    for_mailbox BLOB NOT NULL,
    until_s REAL NOT NULL
) WITHOUT ROWID
"""
_PROGRESS_FROM_BYTES = 16_384
_PROGRESS_REPORTS = 2


class Spool:
    def __init__(
        self, path: Path, scheduler: Scheduler, sender: Sender, mailboxes: Mailboxes
    ) -> None:
        self._db = open_database(path, _SCHEMA)
        self._scheduler = scheduler
        self._sender = sender
        self._mailboxes = mailboxes
        self._long: dict[tuple[int, bytes], Transfer] = {}
        self._unsaved: list[tuple[int, Outcome]] = []
        columns = "row, owner, id, provider, mailbox, size, deadline_s, anonymous"
        for row in self._db.execute(f"SELECT {columns} FROM outgoing").fetchall():
            self._dispatch(*row)
        for mailbox, token, provider, for_mailbox, _ in self._db.execute("SELECT * FROM watches"):
            self._collect(provider, Watch(mailbox, token), for_mailbox)
        scheduler.every(1.0, self._save_outcomes)

    def close(self) -> None:
        self._db.close()

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM outgoing").fetchone()[0])

    def knows(self, owner: int, message_id: bytes) -> bool:
        query = "SELECT 1 FROM {} WHERE owner = ?1 AND id = ?2"
        both = f"{query.format('outgoing')} UNION {query.format('outcomes')}"
        return bool(self._db.execute(both, [owner, message_id]).fetchone())

    def usage(self, owner: int) -> tuple[int, int]:
        """How many messages `owner` has here, outcomes not yet fetched too, and their bytes."""
        count, size = self._db.execute(
            "SELECT count(*) + (SELECT count(*) FROM outcomes WHERE owner = ?1), total(size) "
            "FROM outgoing WHERE owner = ?1",
            [owner],
        ).fetchone()
        return count, int(size)

    def watches(self, for_mailbox: bytes) -> int:
        query = "SELECT count(*) FROM watches WHERE for_mailbox = ?"
        return int(self._db.execute(query, [for_mailbox]).fetchone()[0])

    def accept(
        self, owner: int, own_mailbox: bytes, upload: Upload, body: bytes, deadline_s: float
    ) -> None:
        watch = upload.watch
        fields = (upload.id, upload.provider, upload.mailbox, len(body), deadline_s, bool(watch))
        with transaction(self._db):
            added = self._db.execute(
                "INSERT INTO outgoing VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", [owner, *fields, body]
            )
            if watch:
                until_s = closing_time_s(watch.mailbox) + LAST_CALL_S
                row = [watch.mailbox, watch.token, upload.provider, own_mailbox, until_s]
                is_new = self._db.execute(
                    "INSERT OR IGNORE INTO watches VALUES (?, ?, ?, ?, ?)", row
                )
        self._dispatch(added.lastrowid or 0, owner, *fields)
        if watch and is_new.rowcount:
            self._collect(upload.provider, watch, own_mailbox)

    def outcomes(self, owner: int, count: int) -> list[Outcome]:
        query = "SELECT id, state, reason FROM outcomes WHERE owner = ? LIMIT ?"
        settled = [Outcome(*row) for row in self._db.execute(query, [owner, count])]
        progress = [
            Outcome(message_id, "queued", progress=round(transfer.progress, 3))
            for (whose, message_id), transfer in self._long.items()
            if whose == owner
        ]
        return (settled + progress[:_PROGRESS_REPORTS])[:count]

    def forget(self, owner: int, ids: list[bytes]) -> None:
        with transaction(self._db):
            rows = [(owner, message_id) for message_id in ids]
            self._db.executemany("DELETE FROM outcomes WHERE owner = ? AND id = ?", rows)

    def expire(self, now_s: float) -> None:
        with transaction(self._db):
            self._db.execute("DELETE FROM watches WHERE until_s < ?", [now_s])

    def _dispatch(
        self,
        row: int,
        owner: int,
        message_id: bytes,
        provider: int,
        mailbox: bytes,
        size: int,
        deadline_s: float,
        anonymous: bool,
    ) -> None:
        read = partial(read_blob, self._db, "outgoing", row)
        outbound = OutboundMessage(message_id, provider, mailbox, size, deadline_s, anonymous, read)
        transfer = self._sender.send(outbound, partial(self._finished, owner))
        if size >= _PROGRESS_FROM_BYTES:
            self._long[owner, message_id] = transfer

    def _collect(self, provider: int, watch: Watch, for_mailbox: bytes) -> None:
        def store(answer_id: bytes, body: bytes) -> None:
            if reason := self._mailboxes.refusal(for_mailbox, len(body), self._scheduler.now_s):
                raise StorageError(reason)
            self._mailboxes.store(
                answer_id, for_mailbox, body, self._scheduler.now_s, collected=True
            )

        self._sender.collect(provider, watch, store)

    def _finished(self, owner: int, outcome: Outcome) -> None:
        self._long.pop((owner, outcome.id), None)
        self._scheduler.counters[f"messages_{outcome.state}"] += 1
        self._unsaved.append((owner, outcome))
        self._save_outcomes()

    def _save_outcomes(self) -> None:
        if not self._unsaved:
            return
        try:
            with transaction(self._db):
                for owner, outcome in self._unsaved:
                    key = [owner, outcome.id]
                    self._db.execute("DELETE FROM outgoing WHERE owner = ? AND id = ?", key)
                    row = [*key, outcome.state, outcome.reason]
                    self._db.execute("INSERT OR IGNORE INTO outcomes VALUES (?, ?, ?, ?)", row)
        except StorageError:
            self._scheduler.counters["storage_errors"] += 1
        else:
            self._unsaved.clear()
