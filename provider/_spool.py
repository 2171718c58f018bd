"""Messages that users have handed over: on disk until they are settled and the user knows it.

Each becomes a `Transfer` in the task queue, and each anonymous one a `Collector` as well.
"""

import sqlite3
from collections.abc import Callable
from functools import partial
from pathlib import Path

from orbitmix.addressing import closing_time_s
from orbitmix.daemon import Writer
from orbitmix.delivery import LAST_CALL_S, Collector, OutboundMessage, TaskQueue, Transfer
from orbitmix.protocol import Outcome, Upload, Watch
from orbitmix.storage import (
    PADDING,
    StorageError,
    open_database,
    open_reader,
    pad_bodies,
    read_blob,
    transaction,
)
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


def _to_format_2(db: sqlite3.Connection) -> None:
    """A watch counts for each user. A far end knows its token, and could otherwise offer it to
    every provider, to see which one has it already."""
    pad_bodies(db, "outgoing")
    db.execute("ALTER TABLE watches RENAME TO old")
    db.execute(
        "CREATE TABLE watches (mailbox, token, provider, for_mailbox, until_s, "
        "PRIMARY KEY (for_mailbox, mailbox)) WITHOUT ROWID"
    )
    db.execute("INSERT INTO watches SELECT * FROM old")
    db.execute("DROP TABLE old")


class Spool:
    def __init__(
        self,
        path: Path,
        scheduler: Scheduler,
        writer: Writer,
        tasks: TaskQueue,
        mailboxes: Mailboxes,
    ) -> None:
        self._db = open_database(path, _SCHEMA, [_to_format_2])  # For the writer's thread alone.
        self._reader = open_reader(path)
        self._scheduler = scheduler
        self._writer = writer
        self._tasks = tasks
        self._mailboxes = mailboxes
        self._long: dict[tuple[int, bytes], Transfer] = {}
        self._unsaved: list[tuple[int, Outcome]] = []
        self._saving = False
        columns = "row, owner, id, provider, mailbox, size, deadline_s, anonymous"
        for row in self._db.execute(f"SELECT {columns} FROM outgoing").fetchall():
            self._dispatch(*row)
        for mailbox, token, provider, for_mailbox, _ in self._db.execute("SELECT * FROM watches"):
            self._collect(provider, Watch(mailbox, token), for_mailbox)
        scheduler.every(1.0, self._save_outcomes)

    def close(self) -> None:
        self._reader.close()
        self._db.close()

    def __len__(self) -> int:
        return int(self._reader.execute("SELECT count(*) FROM outgoing").fetchone()[0])

    def knows(self, owner: int, message_id: bytes) -> bool:
        query = "SELECT 1 FROM {} WHERE owner = ?1 AND id = ?2"
        both = f"{query.format('outgoing')} UNION {query.format('outcomes')}"
        return bool(self._reader.execute(both, [owner, message_id]).fetchall())

    def usage(self, owner: int) -> tuple[int, int]:
        """How many messages `owner` has here, outcomes not yet fetched too, and their bytes."""
        count, size = self._reader.execute(
            "SELECT count(*) + (SELECT count(*) FROM outcomes WHERE owner = ?1), total(size) "
            "FROM outgoing WHERE owner = ?1",
            [owner],
        ).fetchone()
        return count, int(size)

    def watches(self, for_mailbox: bytes) -> int:
        query = "SELECT count(*) FROM watches WHERE for_mailbox = ?"
        return int(self._reader.execute(query, [for_mailbox]).fetchone()[0])

    def accept(
        self,
        owner: int,
        own_mailbox: bytes,
        upload: Upload,
        body: bytearray,
        deadline_s: float,
        done: Callable[[StorageError | None], None],
    ) -> None:
        """Stores a message, starts sending it, and then calls `done`."""
        db, watch = self._db, upload.watch
        fields = (upload.id, upload.provider, upload.mailbox, len(body), deadline_s, bool(watch))

        def write() -> tuple[int, bool]:
            with transaction(db):
                insert = f"INSERT INTO outgoing VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, {PADDING}, ?)"
                row = db.execute(insert, [owner, *fields, body]).lastrowid or 0
                if not watch:
                    return row, False
                until_s = closing_time_s(watch.mailbox) + LAST_CALL_S
                values = [watch.mailbox, watch.token, upload.provider, own_mailbox, until_s]
                added = db.execute("INSERT OR IGNORE INTO watches VALUES (?, ?, ?, ?, ?)", values)
                return row, bool(added.rowcount)

        def start(written: tuple[int, bool] | StorageError) -> None:
            if isinstance(written, StorageError):
                done(written)
                return
            row, watch_is_new = written
            self._dispatch(row, owner, *fields)
            if watch and watch_is_new:
                self._collect(upload.provider, watch, own_mailbox)
            done(None)

        self._writer.submit(write, start)

    def outcomes(self, owner: int, count: int) -> list[Outcome]:
        query = "SELECT id, state, reason FROM outcomes WHERE owner = ? LIMIT ?"
        settled = [Outcome(*row) for row in self._reader.execute(query, [owner, count])]
        long = [(key[1], transfer) for key, transfer in self._long.items() if key[0] == owner]
        progress = [
            Outcome(message_id, "queued", progress=round(transfer.progress, 3))
            for message_id, transfer in long[:_PROGRESS_REPORTS]
        ]
        return (settled + progress)[:count]

    def forget(self, owner: int, ids: list[bytes]) -> None:
        rows = [(owner, message_id) for message_id in ids]
        self._delete("outcomes WHERE owner = ? AND id = ?", rows)

    def expire(self, now_s: float) -> None:
        self._delete("watches WHERE until_s < ?", [(now_s,)])

    def _delete(self, what: str, rows: list[tuple[int, bytes]] | list[tuple[float]]) -> None:
        def write() -> None:
            with transaction(self._db):
                self._db.executemany(f"DELETE FROM {what}", rows)

        self._writer.submit(write)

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
        read = partial(read_blob, self._reader, "outgoing", row)
        message = OutboundMessage(message_id, provider, mailbox, size, deadline_s, anonymous, read)
        transfer = Transfer(message, self._tasks, partial(self._finished, owner))
        self._tasks.add(owner, transfer)
        if size >= _PROGRESS_FROM_BYTES:
            self._long[owner, message_id] = transfer

    def _collect(self, provider: int, watch: Watch, for_mailbox: bytes) -> None:
        def store(name: bytes, body: bytes, done: Callable[[bool], None]) -> None:
            write = partial(self._mailboxes.store, name, for_mailbox, body, self._scheduler.now_s)
            self._writer.submit(write, lambda refusal: done(refusal is None))

        owner = self._mailboxes.owner(for_mailbox) or 0
        self._tasks.add(owner, Collector(provider, watch, self._tasks, store))

    def _finished(self, owner: int, outcome: Outcome) -> None:
        self._long.pop((owner, outcome.id), None)
        self._scheduler.counters[f"messages_{outcome.state}"] += 1
        self._unsaved.append((owner, outcome))
        self._save_outcomes()

    def _save_outcomes(self) -> None:
        if self._saving or not (batch := self._unsaved[:]):
            return

        def write() -> None:
            with transaction(self._db):
                for owner, outcome in batch:
                    key = [owner, outcome.id]
                    self._db.execute("DELETE FROM outgoing WHERE owner = ? AND id = ?", key)
                    row = [*key, outcome.state, outcome.reason]
                    self._db.execute("INSERT OR IGNORE INTO outcomes VALUES (?, ?, ?, ?)", row)

        def done(error: StorageError | None) -> None:
            self._saving = False
            if error is None:
                del self._unsaved[: len(batch)]
                self._save_outcomes()

        self._saving = True
        self._writer.submit(write, done)
