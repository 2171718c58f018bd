"""A user's outbox, inbox and pseudonyms, in SQLite.

For messages this is all that passes between commands and the daemon. The daemon looks at it when a
cell is due anyway, so no command can wake it.
"""

import sqlite3
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, NamedTuple

from orbitmix.addressing import name_from_format_1, split_mail_name
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import ID_BYTES, MAILBOX_BYTES, Mail, Outcome, Watch
from orbitmix.settings import Limits, Secrets
from orbitmix.storage import (
    Part,
    cut_bodies,
    delete_body,
    new_body,
    open_database,
    open_read_only,
    own_bodies,
    pad_bodies,
    read_body,
    redefine,
    room_reserved,
    transaction,
    write_part,
)
from orbitmix.words import counted

_SCHEMA = """
CREATE TABLE IF NOT EXISTS outbox (
    row INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL UNIQUE,
    recipient TEXT NOT NULL,
    provider INTEGER NOT NULL,
    mailbox BLOB NOT NULL,
    size INTEGER NOT NULL,
    queued_s REAL NOT NULL,
    deadline_s REAL NOT NULL,
    pseudonym BLOB,
    state TEXT NOT NULL DEFAULT 'queued',
    reason TEXT NOT NULL DEFAULT '',
    progress REAL NOT NULL DEFAULT 0,
    handed INTEGER NOT NULL DEFAULT 0  -- The provider has it on disk.
);
CREATE INDEX IF NOT EXISTS outbox_by_state ON outbox (state, handed, size);
CREATE TABLE IF NOT EXISTS bodies (row INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS inbox (
    row INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL UNIQUE,  -- Its name: see `mail_name`.
    unread_bytes INTEGER,  -- NULL once it is read; the id stays, to know a repeat by.
    body BLOB
);
CREATE INDEX IF NOT EXISTS inbox_unread ON inbox (row, unread_bytes) WHERE unread_bytes NOTNULL;
CREATE TABLE IF NOT EXISTS pseudonyms (
    mailbox BLOB PRIMARY KEY,
    provider INTEGER NOT NULL,
    seed BLOB NOT NULL,
    keep_until_s REAL NOT NULL
)
"""
MAX_DOWNLOADS = 8
"""Unfinished ones. Past this the least recent is forgotten, and only starts over."""
_DOWNLOAD_LIFE_S = 900.0  # With nothing new. The slowest cells bring a piece in less.
_HISTORY = 100_000
_MARK_BYTES = 128 << 10  # For the pages of the tables and indexes that `mark_read` changes.
_GRACE_S = 120.0  # For the provider's word on a message whose deadline has passed.


def _to_format_2(db: sqlite3.Connection) -> None:
    db.execute("CREATE TABLE expired AS SELECT 0 AS count, 0 AS told")
    db.create_function("renamed", 1, name_from_format_1)
    db.execute("UPDATE inbox SET id = renamed(id)")
    pad_bodies(db, "inbox")
    pad_bodies(db, "bodies")
    db.execute("CREATE INDEX inbox_room ON inbox (id, unread_bytes) WHERE unread_bytes NOTNULL")


def _to_format_3(db: sqlite3.Connection) -> None:
    cut_bodies(db, "bodies")
    db.execute("ALTER TABLE outbox ADD COLUMN body INTEGER NOT NULL DEFAULT 0")
    numbers = db.execute("SELECT body, row FROM bodies").fetchall()
    db.executemany("UPDATE outbox SET body = ? WHERE row = ?", numbers)
    db.execute("DROP TABLE bodies")
    own_bodies(db, "outbox")
    cut_bodies(db, "inbox")
    columns = "row INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, unread_bytes INTEGER, body INTEGER"
    redefine(db, "inbox", columns)
    db.execute("CREATE INDEX inbox_unread ON inbox (row, unread_bytes) WHERE unread_bytes NOTNULL")
    db.execute("CREATE INDEX inbox_room ON inbox (id, unread_bytes) WHERE unread_bytes NOTNULL")
    own_bodies(db, "inbox")
    db.execute(
        "CREATE TABLE downloads (name BLOB PRIMARY KEY, size INTEGER, saved_bytes INTEGER, "
        "body INTEGER, touched_s REAL) WITHOUT ROWID"
    )


def _to_format_4(db: sqlite3.Connection) -> None:
    db.execute("CREATE TABLE sync AS SELECT 0 AS requested, 0 AS answered, 0 AS caught_up")


_MIGRATIONS = [_to_format_2, _to_format_3, _to_format_4]


class Pseudonym(NamedTuple):
    mailbox: bytes
    provider: int
    seed: bytes
    keep_until_s: float

    @property
    def watch(self) -> Watch:
        return Watch(self.mailbox, Secrets(self.seed).token)


class Outgoing(NamedTuple):
    row: int
    id: bytes
    recipient: str
    provider: int
    mailbox: bytes
    size: int
    queued_s: float
    deadline_s: float
    pseudonym: bytes | None = None
    state: Literal["queued", "delivered", "failed"] = "queued"
    reason: str = ""
    progress: float = 0.0
    handed: bool = False
    body: int = 0
    """The number to read it by; 0 once it is handed over or settled."""


class Sync(NamedTuple):
    """How `recv` learns from the daemon whether more mail waits at the provider."""

    requested: int
    """The number of the latest request."""
    answered: int
    """The latest request that the daemon had seen when it made a cell that has been answered."""
    caught_up: bool
    """That answer had no more mail."""


class Summary(NamedTuple):
    """What every cell needs to know of the store."""

    room_bytes: int
    answer_room_bytes: int
    downloads: dict[bytes, tuple[int, int]]
    has_unsent: bool
    expired: int
    sync: Sync


class Store:
    def __init__(self, home: Path, limits: Limits, *, read_only: bool = False) -> None:
        opener = open_read_only if read_only else open_database
        self._db = opener(home / "messages.db", _SCHEMA, _MIGRATIONS)
        self._home = home
        self._limits = limits
        self._summary: tuple[object, Summary] | None = None  # And the version that it is of.

    def close(self) -> None:
        self._db.close()

    def version(self) -> object:
        """Changes whenever this connection or another writes. It reads no table."""
        return self._db.execute("PRAGMA data_version").fetchall(), self._db.total_changes

    def summary(self) -> Summary:
        version = self.version()
        if not self._summary or self._summary[0] != version:
            rooms = self.room_bytes(), self.room_bytes(for_answers=True)
            has_unsent, expired = bool(self.unsent(1)), self.expired()[0]
            summary = Summary(*rooms, self.downloads(), has_unsent, expired, self.sync())
            self._summary = version, summary
        return self._summary[1]

    def sync(self) -> Sync:
        return Sync(*self._db.execute("SELECT * FROM sync").fetchone())

    def request_sync(self) -> int:
        with transaction(self._db):
            self._db.execute("UPDATE sync SET requested = requested + 1")
            return self.sync().requested

    def answer_sync(self, request: int, caught_up: bool) -> None:
        with transaction(self._db):
            self._db.execute("UPDATE sync SET answered = ?, caught_up = ?", [request, caught_up])

    def queue(self, message: Outgoing, body: bytes, pseudonym: Pseudonym | None) -> None:
        db, limits = self._db, self._limits
        with transaction(db):
            count, used = db.execute(
                "SELECT count(*), total(size) FROM outbox WHERE state = 'queued'"
            ).fetchone()
            if count >= limits.outbox_messages or used + len(body) > limits.outbox_bytes:
                raise OrbitmixError(
                    f"refused: the outbox is full ({counted(count, 'message')}, "
                    f"{used:.0f} bytes queued)"
                )
            write_part(db, whole := Part.whole(body))
            values = message._replace(body=whole.body)[1:]
            row = db.execute(f"INSERT INTO outbox VALUES (NULL{', ?' * 13})", values).lastrowid
            db.execute(
                "DELETE FROM outbox WHERE row < ? - ? AND state != 'queued'", [row, _HISTORY]
            )
            if pseudonym:
                db.execute("INSERT INTO pseudonyms VALUES (?, ?, ?, ?)", pseudonym)

    def outgoing(self, message_id: bytes) -> Outgoing | None:
        return next(iter(self._select("id = ?", message_id)), None)

    def history(self) -> list[Outgoing]:
        return self._select("1 ORDER BY row")

    def unsent(self, count: int) -> list[Outgoing]:
        """Smallest first, so that a long message holds up no short one."""
        return self._select("state = 'queued' AND handed = 0 ORDER BY size, row LIMIT ?", count)

    def unsent_since(self, row: int) -> list[Outgoing]:
        return self._select("row > ? AND state = 'queued' AND handed = 0 ORDER BY row", row)

    def _select(self, where: str, *values: object) -> list[Outgoing]:
        rows = self._db.execute(f"SELECT * FROM outbox WHERE {where}", values)
        return [Outgoing(*row) for row in rows]

    def read(self, body: int, offset: int, size: int) -> bytes:
        return read_body(self._db, body, offset, size)

    def record(self, handed: list[bytes], outcomes: list[Outcome]) -> None:
        """Word of delivery also overrides a failure: "unconfirmed" was all we knew."""
        if not handed and not outcomes:
            return
        with transaction(self._db):
            self._db.executemany("UPDATE outbox SET handed = 1 WHERE id = ?", zip(handed))
            self._db.executemany(
                "UPDATE outbox SET state = ?, reason = ?, progress = ? "
                "WHERE id = ? AND (state = 'queued' OR ? = 'delivered')",
                [(o.state, o.reason, o.progress, o.id, o.state) for o in outcomes],
            )
            done = handed + [outcome.id for outcome in outcomes if outcome.state != "queued"]
            self._db.executemany("UPDATE outbox SET body = 0 WHERE id = ?", zip(done))

    def expire(self, now_s: float, provider_s: float) -> None:
        overdue = self._select("state = 'queued' AND deadline_s + handed * ? < ?", _GRACE_S, now_s)
        self.record([], [Outcome(each.id, "failed", "unconfirmed in time") for each in overdue])
        if self._stale_downloads(now_s):
            with transaction(self._db):
                self._drop_stale_downloads(now_s)
        # A key goes only when both clocks say so, and no unread answer may need it.
        now_s = min(now_s, provider_s)
        if any(p.keep_until_s < now_s for p in self.pseudonyms()) and not self._oldest_unread():
            with transaction(self._db):
                self._db.execute("DELETE FROM pseudonyms WHERE keep_until_s < ?", [now_s])

    def pseudonyms(self) -> list[Pseudonym]:
        return [Pseudonym(*row) for row in self._db.execute("SELECT * FROM pseudonyms")]

    def room_bytes(self, for_answers: bool = False) -> int:
        """Past this, mail waits at the provider until some has been read.

        Answers to pseudonyms have room of their own, so that neither can be seen to crowd out the
        other.
        """
        count, used = self._db.execute(
            "SELECT count(*), total(unread_bytes) FROM inbox INDEXED BY inbox_room "
            "WHERE unread_bytes NOTNULL AND (length(id) = ?) = ?",
            [ID_BYTES + MAILBOX_BYTES, for_answers],
        ).fetchone()
        full = count >= self._limits.mailbox_messages
        return 0 if full else max(0, self._limits.mailbox_bytes - int(used))

    def downloads(self) -> dict[bytes, tuple[int, int]]:
        """The unfinished ones, by name: each one's size, and how much of it is here."""
        rows = self._db.execute("SELECT name, size, saved_bytes FROM downloads")
        return {name: (size, saved_bytes) for name, size, saved_bytes in rows}

    def has_received(self, name: bytes) -> bool:
        names = [name, name_from_format_1(split_mail_name(name)[0])]
        return bool(self._db.execute("SELECT 1 FROM inbox WHERE id IN (?, ?)", names).fetchall())

    def deliver(self, mail: list[Mail], now_s: float) -> None:
        """Stores parts of sealed messages. Its last part puts one in the inbox, and only once."""
        with transaction(db := self._db):
            for part in mail:
                if not self.has_received(part.name):
                    self._download(part, now_s)
            self._drop_stale_downloads(now_s)
            old = "row < (SELECT max(row) FROM inbox) - ? AND unread_bytes ISNULL"
            db.execute(f"DELETE FROM inbox WHERE {old}", [_HISTORY])

    def _download(self, part: Mail, now_s: float) -> None:
        db, name, end = self._db, part.name, part.offset + len(part.data)
        query = "SELECT size, saved_bytes, body FROM downloads WHERE name = ?"
        size, saved_bytes, body = db.execute(query, [name]).fetchone() or (part.size, 0, new_body())
        if size != part.size:  # Another message has taken its name.
            if part.offset:
                return
            delete_body(db, body)
            saved_bytes = 0
        if part.offset > saved_bytes or 0 < end <= saved_bytes:  # Another process was here.
            return
        write_part(db, Part(body, saved_bytes, part.data[saved_bytes - part.offset :]))
        if end < part.size:
            row = [name, part.size, end, body, now_s]
            db.execute("INSERT OR REPLACE INTO downloads VALUES (?, ?, ?, ?, ?)", row)
        else:
            db.execute("DELETE FROM downloads WHERE name = ?", [name])
            db.execute("INSERT INTO inbox VALUES (NULL, ?, ?, ?)", [name, part.size, body])

    def _drop_stale_downloads(self, now_s: float) -> None:
        for name, body in self._stale_downloads(now_s):
            self._db.execute("DELETE FROM downloads WHERE name = ?", [name])
            delete_body(self._db, body)

    def _stale_downloads(self, now_s: float) -> list[tuple[bytes, int]]:
        rows = self._db.execute("SELECT name, body, touched_s FROM downloads ORDER BY 3 DESC")
        return [
            (name, body)
            for place, (name, body, touched_s) in enumerate(rows)
            if place >= MAX_DOWNLOADS or abs(now_s - touched_s) > _DOWNLOAD_LIFE_S
        ]

    def note_expired(self, count: int) -> None:
        """`count` is all the messages that the provider has ever deleted unfetched."""
        with transaction(self._db):
            self._db.execute("UPDATE expired SET count = ?, told = min(told, ?)", [count, count])

    def expired(self) -> tuple[int, int]:
        """That count, and how many of them the user has been told of."""
        count, told = self._db.execute("SELECT count, told FROM expired").fetchone()
        return count, told

    def mark_expired_told(self, count: int) -> None:
        with transaction(self._db):
            self._db.execute("UPDATE expired SET told = ?", [count])

    def next_unread(self, *besides: bytes) -> tuple[bytes, bytes] | None:
        """The name and sealed bytes of the oldest."""
        with self._db:
            self._db.execute("BEGIN")  # So that no other reader deletes it half way.
            if not (oldest := self._oldest_unread(*besides)):
                return None
            name, size, body = oldest
            return name, self.read(body, 0, size)

    def _oldest_unread(self, *besides: bytes) -> tuple[bytes, int, int] | None:
        wanted = f"unread_bytes NOTNULL AND id NOT IN ({', '.join('?' * len(besides))})"
        query = f"SELECT id, unread_bytes, body FROM inbox WHERE {wanted} ORDER BY row LIMIT 1"
        row: tuple[bytes, int, int] | None = self._db.execute(query, besides).fetchone()
        return row

    def room_to_mark_read(self, size: int) -> AbstractContextManager[None]:
        """Zeroing a body writes all its pages to the log, with their padding."""
        return room_reserved(self._home, size + size // 4 + _MARK_BYTES)

    def mark_read(self, name: bytes) -> bool:
        """False if another reader got there first."""
        with transaction(self._db):
            marked = self._db.execute(
                "UPDATE inbox SET unread_bytes = NULL, body = NULL WHERE id = ? AND body NOTNULL",
                [name],
            )
        return bool(marked.rowcount)
