"""Messages that users have handed over: on disk until they are settled and the user knows it.

Each becomes a `Transfer` in the task queue, and each anonymous one a `Collector` as well. A
transfer may begin while its message is still a staged body.
"""

import sqlite3
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from orbitmix.addressing import closing_time_s
from orbitmix.daemon import Writer
from orbitmix.delivery import LAST_CALL_S, Collector, OutboundMessage, TaskQueue, Transfer
from orbitmix.protocol import Outcome, Watch
from orbitmix.storage import (
    Part,
    StorageError,
    cut_bodies,
    open_database,
    open_reader,
    own_bodies,
    pad_bodies,
    read_body,
    redefine,
    transaction,
    write_part,
)
from orbitmix.transport import Scheduler

from ._mailboxes import Mailboxes
from ._staging import Staging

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


def _to_format_3(db: sqlite3.Connection) -> None:
    cut_bodies(db, "outgoing")
    redefine(
        db,
        "outgoing",
        "owner INTEGER NOT NULL, id BLOB NOT NULL, provider INTEGER NOT NULL, "
        "mailbox BLOB NOT NULL, size INTEGER NOT NULL, deadline_s REAL NOT NULL, "
        "anonymous INTEGER NOT NULL, body INTEGER NOT NULL, UNIQUE (owner, id)",
    )
    own_bodies(db, "outgoing")


class Spooled(NamedTuple):
    """A row of `outgoing`."""

    owner: int
    id: bytes
    provider: int
    mailbox: bytes
    size: int
    deadline_s: float
    anonymous: bool
    body: int


class Spool:
    def __init__(
        self,
        path: Path,
        scheduler: Scheduler,
        writer: Writer,
        tasks: TaskQueue,
        mailboxes: Mailboxes,
    ) -> None:
        migrations = _to_format_2, _to_format_3
        self._db = open_database(path, _SCHEMA, migrations)  # For the writer's thread alone.
        self._reader = open_reader(path)
        self.staging = Staging(self._db, "outgoing", scheduler, writer)
        self._scheduler = scheduler
        self._writer = writer
        self._count = writer.until_written(self._read_count)
        self._settled = writer.until_written(self._read_settled)
        self._tasks = tasks
        self._mailboxes = mailboxes
        self._long: dict[tuple[int, bytes], Transfer] = {}
        self._early: dict[Spooled, tuple[Transfer, Callable[[Outcome], None]]] = {}
        self._watched: set[tuple[bytes, bytes]] = set()
        self._unsaved: list[tuple[int, Outcome]] = []
        self._saving = False
        for row in self._reader.execute("SELECT * FROM outgoing").fetchall():
            self.send(Spooled(*row))
        watches = self._reader.execute("SELECT * FROM watches").fetchall()
        for mailbox, token, provider, for_mailbox, _ in watches:
            self.collect(provider, Watch(mailbox, token), for_mailbox)
        scheduler.every(1.0, self._save_outcomes)

    def close(self) -> None:
        self._reader.close()
        self._db.close()

    def __len__(self) -> int:
        return self._count()

    def _read_count(self) -> int:
        return int(self._reader.execute("SELECT count(*) FROM outgoing").fetchone()[0])

    def knows(self, owner: int, message_id: bytes) -> bool:
        query = "SELECT 1 FROM {} WHERE owner = ? AND id = ?"
        both = f"{query.format('outgoing')} UNION {query.format('outcomes')}"
        return bool(self._reader.execute(both, [owner, message_id] * 2).fetchall())

    def usage(self, owner: int) -> tuple[int, int]:
        """How many messages `owner` has here, outcomes not yet fetched too, and their bytes."""
        count, size = self._reader.execute(
            "SELECT count(*) + (SELECT count(*) FROM outcomes WHERE owner = ?), total(size) "
            "FROM outgoing WHERE owner = ?",
            [owner, owner],
        ).fetchone()
        return count, int(size)

    def watches(self, for_mailbox: bytes) -> int:
        query = "SELECT count(*) FROM watches WHERE for_mailbox = ?"
        return int(self._reader.execute(query, [for_mailbox]).fetchone()[0])

    def store(self, message: Spooled, last: Part, watch: Watch | None, own_mailbox: bytes) -> None:
        """In the writer's thread: makes a staged body a message, with its last part."""
        with transaction(db := self._db):
            write_part(db, last)
            db.execute("INSERT INTO outgoing VALUES (?, ?, ?, ?, ?, ?, ?, ?)", message)
            if watch:
                until_s = closing_time_s(watch.mailbox) + LAST_CALL_S
                values = [watch.mailbox, watch.token, message.provider, own_mailbox, until_s]
                db.execute("INSERT OR IGNORE INTO watches VALUES (?, ?, ?, ?, ?)", values)

    def send(self, message: Spooled) -> None:
        """Sends a stored message, or the rest of it."""
        early = self._early.pop(message, None)
        (early[0] if early else self._dispatch(message)).send_up_to(message.size)

    def send_part(
        self, message: Spooled, saved_bytes: int, cut_short: Callable[[Outcome], None]
    ) -> None:
        """Sends what is staged so far. An outcome before it is stored goes to `cut_short`."""
        if message not in self._early:
            self._early[message] = self._dispatch(message), cut_short
        self._early[message][0].send_up_to(saved_bytes)

    def withdraw(self, message: Spooled) -> None:
        """Stops sending a staged body."""
        if early := self._early.pop(message, None):
            early[0].withdraw()
            self._long.pop((message.owner, message.id), None)

    def collect(self, provider: int, watch: Watch, for_mailbox: bytes) -> None:
        """Fetches the answers to an anonymous message, unless that is under way."""

        def store(name: bytes, body: bytes, done: Callable[[bool], None]) -> None:
            whole, now_s = Part.whole(body), self._scheduler.now_s
            write = partial(self._mailboxes.store, name, for_mailbox, whole, now_s)
            self._writer.submit(write, lambda refusal: done(refusal is None))

        if (for_mailbox, watch.mailbox) not in self._watched:
            self._watched.add((for_mailbox, watch.mailbox))
            owner = self._mailboxes.owner(for_mailbox) or 0
            self._tasks.add(owner, Collector(provider, watch, self._tasks, store))

    def outcomes(self, owner: int, count: int) -> list[Outcome]:
        settled = [Outcome(*row) for row in self._settled(owner, count)]
        long = [(key[1], transfer) for key, transfer in self._long.items() if key[0] == owner]
        progress = [
            Outcome(message_id, "queued", progress=round(transfer.progress, 3))
            for message_id, transfer in long[:_PROGRESS_REPORTS]
        ]
        return (settled + progress)[:count]

    def _read_settled(self, owner: int, count: int) -> list[Any]:
        query = "SELECT id, state, reason FROM outcomes WHERE owner = ? LIMIT ?"
        return self._reader.execute(query, [owner, count]).fetchall()

    def forget(self, owner: int, ids: list[bytes]) -> None:
        rows = [(owner, message_id) for message_id in ids]
        self._delete("outcomes WHERE owner = ? AND id = ?", rows)

    def expire(self, now_s: float) -> None:
        self._delete("watches WHERE until_s < ?", [(now_s,)])
        since_s = now_s - LAST_CALL_S
        self._watched = {each for each in self._watched if closing_time_s(each[1]) >= since_s}

    def _delete(self, what: str, rows: list[tuple[int, bytes]] | list[tuple[float]]) -> None:
        def write() -> None:
            with transaction(self._db):
                self._db.executemany(f"DELETE FROM {what}", rows)

        self._writer.submit(write)

    def _dispatch(self, message: Spooled) -> Transfer:
        outbound = OutboundMessage(
            message.id,
            message.provider,
            message.mailbox,
            message.size,
            message.deadline_s,
            message.anonymous,
            partial(read_body, self._reader, message.body),
        )
        transfer = Transfer(outbound, self._tasks, partial(self._finished, message))
        self._tasks.add(message.owner, transfer)
        if message.size >= _PROGRESS_FROM_BYTES:
            self._long[message.owner, message.id] = transfer
        return transfer

    def _finished(self, message: Spooled, outcome: Outcome) -> None:
        self._long.pop((message.owner, message.id), None)
        if early := self._early.pop(message, None):
            early[1](outcome)
            return
        self._scheduler.counters[f"messages_{outcome.state}"] += 1
        self._unsaved.append((message.owner, outcome))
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
