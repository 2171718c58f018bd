"""Users' mail, on disk until they say that they have stored it.

Methods that write run in the `Writer`'s thread, and those that read run on the event loop. Each
side has a connection of its own, so that no read waits for the disk.
"""

import hashlib
import sqlite3
from itertools import islice
from typing import NamedTuple

from orbitmix.addressing import (
    ANSWER_BYTES,
    SEALING_BYTES,
    closing_time_s,
    is_answer,
    name_from_format_1,
    split_mail_name,
)
from orbitmix.daemon import Writer
from orbitmix.delivery import LAST_CALL_S
from orbitmix.settings import Config
from orbitmix.storage import (
    Part,
    cut_bodies,
    delete_body,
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

from ._hidden_limits import HiddenLimits
from ._staging import StagedBody, Staging

_SCHEMA = """
CREATE TABLE IF NOT EXISTS users (owner INTEGER PRIMARY KEY, mailbox BLOB NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS mail (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL,  -- Its name: see `mail_name`.
    mailbox BLOB NOT NULL,
    quota BLOB NOT NULL,  -- Whose quota it counts against.
    size INTEGER NOT NULL,
    stored_s REAL NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS mail_by_quota ON mail (quota, size);
CREATE INDEX IF NOT EXISTS mail_by_mailbox ON mail (mailbox, id);
CREATE TABLE IF NOT EXISTS seen (id BLOB PRIMARY KEY, stored_s REAL NOT NULL) WITHOUT ROWID
"""
_SHARED_QUOTA = b""  # Anyone can name a pseudonymous mailbox, so they all count as one.
_ANSWERS = b"answers"
_SEEN = b"seen"
_MAX_INVITATIONS = 100_000
_MOST_OFFERED_EARLY = 4  # To one user. A client keeps only so many unfinished downloads.
_MAX_SEEN = 2_000_000
_SEEN_MARGIN_S = 86_400.0


def _to_format_2(db: sqlite3.Connection) -> None:
    db.execute("ALTER TABLE users ADD COLUMN expired INTEGER NOT NULL DEFAULT 0")
    db.execute("CREATE TABLE seen_in_format_1 (id BLOB PRIMARY KEY, stored_s REAL) WITHOUT ROWID")
    db.execute("INSERT INTO seen_in_format_1 SELECT * FROM seen")
    db.execute("DELETE FROM seen")
    db.create_function("renamed", 1, name_from_format_1)
    db.execute("UPDATE mail SET id = renamed(id) WHERE quota != ?", [_SHARED_QUOTA])
    pad_bodies(db, "mail")


def _to_format_3(db: sqlite3.Connection) -> None:
    db.execute("CREATE TABLE invitations (hash BLOB PRIMARY KEY, expires_s REAL) WITHOUT ROWID")


def _to_format_4(db: sqlite3.Connection) -> None:
    cut_bodies(db, "mail")
    redefine(
        db,
        "mail",
        "number INTEGER PRIMARY KEY, id BLOB NOT NULL, mailbox BLOB NOT NULL, quota BLOB NOT NULL, "
        "size INTEGER NOT NULL, stored_s REAL NOT NULL, body INTEGER NOT NULL",
    )
    db.execute("CREATE INDEX mail_by_quota ON mail (quota, size)")
    db.execute("CREATE INDEX mail_by_mailbox ON mail (mailbox, id)")
    own_bodies(db, "mail")


class Item(NamedTuple):
    name: bytes
    size: int
    body: int
    saved_bytes: int
    """Less than `size` for a message that is still arriving."""


class Mailboxes:
    def __init__(self, config: Config) -> None:
        path = config.folder / "mail.db"
        self._db = open_database(path, _SCHEMA, [_to_format_2, _to_format_3, _to_format_4])
        self._reader = open_reader(path)
        self._limits = config.settings.limits
        self._room = HiddenLimits(config.secrets.seed)
        self.marks = self._marks_of_mail()
        """For the board: pseudonymous mailboxes, and the millisecond of their latest mail. One that
        is emptied stays, or whoever answered could see when the writer was online."""
        self._remember_s = config.settings.delivery.deadline_s + _SEEN_MARGIN_S
        self._owners: dict[bytes, int] = dict(self._db.execute("SELECT mailbox, owner FROM users"))
        self._early: dict[bytes, dict[bytes, StagedBody]] = {}  # By mailbox and id; oldest first.
        (self._seen,) = self._db.execute("SELECT count(*) FROM seen").fetchone()
        for mailbox in config.own.mailboxes or ():
            self.register(mailbox)

    def close(self) -> None:
        self._reader.close()
        self._db.close()

    # Mail that is still arriving. These run on the event loop.

    def open_staging(self, scheduler: Scheduler, writer: Writer) -> Staging:
        return Staging(self._db, "mail", scheduler, writer)

    def offer_early(self, name: bytes, mailbox: bytes, staged: StagedBody) -> None:
        """Lets the user fetch what is on disk so far, which never includes the last byte."""
        self._early.setdefault(mailbox, {})[name] = staged

    def withdraw_offer(self, name: bytes, mailbox: bytes) -> None:
        if self._early.get(mailbox, {}).pop(name, None) and not self._early[mailbox]:
            del self._early[mailbox]

    def arriving(self, mailbox: bytes, most_bytes: int) -> list[Item]:
        if mailbox not in self._early:
            return []
        staging = self._early[mailbox].items()
        items = (Item(name, each.size, each.body, each.saved_bytes) for name, each in staging)
        return list(islice((i for i in items if i.size <= most_bytes), _MOST_OFFERED_EARLY))

    # Reading.

    def owner(self, mailbox: bytes) -> int | None:
        """The number of the mailbox's owner, if they have registered."""
        return self._owners.get(mailbox)

    def is_invited(self, code: bytes, now_s: float) -> bool:
        query = "SELECT 1 FROM invitations WHERE hash = ? AND expires_s > ?"
        return bool(self._reader.execute(query, [_hash(code), now_s]).fetchall())

    def has_seen(self, message_id: bytes, mailbox: bytes) -> bool:
        return _has_seen(self._reader, message_id, mailbox)

    def refusal(self, mailbox: bytes, size: int, now_s: float) -> str | None:
        """Why a message of `size` bytes cannot be taken, if it cannot."""
        return self._refusal(self._reader, mailbox, _quota(mailbox), size, now_s)

    def holds(self, mailbox: bytes, name: bytes) -> bool:
        query = "SELECT 1 FROM mail WHERE mailbox = ? AND id = ?"
        return bool(self._reader.execute(query, [mailbox, name]).fetchone())

    def smallest(
        self, mailbox: bytes, most_bytes: int, answer_bytes: int, count: int
    ) -> list[Item]:
        """A user's mail and collected answers up to these sizes. Smallest first, so that a long
        message holds up no short one."""
        part = "SELECT number, id, size, body FROM mail WHERE quota = ? AND size <= ?"
        values = [mailbox, most_bytes, mailbox + _ANSWERS, answer_bytes, count]
        rows = self._reader.execute(f"{part} UNION ALL {part} ORDER BY 3, 1 LIMIT ?", values)
        return [Item(name, size, body, size) for _, name, size, body in rows]

    def oldest(self, mailbox: bytes, but: bytes | None) -> Item | None:
        query = "SELECT id, size, body, size FROM mail WHERE mailbox = ? AND id IS NOT ?"
        row = self._reader.execute(query + " ORDER BY number LIMIT 1", [mailbox, but]).fetchone()
        return Item(*row) if row else None

    def read(self, item: Item, offset: int, size: int) -> bytes:
        return read_body(self._reader, item.body, offset, min(size, item.saved_bytes - offset))

    def expired(self, owner: int) -> int:
        """How many of a user's messages have ever been deleted unfetched."""
        query = "SELECT expired FROM users WHERE owner = ?"
        return int(self._reader.execute(query, [owner]).fetchone()[0])

    def waiting(self) -> int:
        return int(self._reader.execute("SELECT count(*) FROM mail").fetchone()[0])

    # Writing.

    def register(self, mailbox: bytes, invitation: bytes | None = None) -> str | None:
        """Makes a mailbox and uses the invitation up, both or neither; or says why not."""
        if mailbox in self._owners:
            return None
        if len(self._owners) >= self._limits.mailboxes:
            return "this provider takes no more users"
        with transaction(db := self._db):
            spend = "DELETE FROM invitations WHERE hash = ?"
            if invitation is not None and not db.execute(spend, [_hash(invitation)]).rowcount:
                return "that invitation has been used"
            added = db.execute("INSERT INTO users (mailbox) VALUES (?)", [mailbox])
        self._owners[mailbox] = added.lastrowid or 0
        return None

    def invite(self, code: bytes, now_s: float, life_s: float) -> str | None:
        with transaction(db := self._db):
            db.execute("DELETE FROM invitations WHERE expires_s <= ?", [now_s])
            if db.execute("SELECT count(*) FROM invitations").fetchone()[0] >= _MAX_INVITATIONS:
                return "too many invitations are unused"
            row = [_hash(code), now_s + life_s]
            db.execute("INSERT OR IGNORE INTO invitations VALUES (?, ?)", row)
        return None

    def store(self, name: bytes, mailbox: bytes, last: Part, now_s: float) -> str | None:
        """Stores a message with its last part, once however often it comes, or says why not.

        An answer that was collected for a pseudonym is remembered under its longer name, which no
        request can ask about, and counts against a quota of its own. Otherwise its author could
        find the anonymous writer by asking for receipts, or by filling a suspect's mailbox.
        """
        db, quota = self._db, mailbox + _ANSWERS if is_answer(name) else _quota(mailbox)
        size = last.start + len(last.data)
        with transaction(db):
            if _has_seen(db, name, mailbox):
                delete_body(db, last.body)
                return None
            if reason := self._refusal(db, mailbox, quota, size, now_s):
                return reason
            write_part(db, last)
            db.execute("INSERT INTO seen VALUES (?, ?)", [name + mailbox, now_s])
            row = [name, mailbox, quota, size, now_s, last.body]
            db.execute("INSERT INTO mail VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
        self._seen += 1
        if quota == _SHARED_QUOTA:
            crowded = len(self.marks) > 2 * self._limits.mailbox_messages
            marks = dict(self._marks_of_mail() if crowded else self.marks)
            self.marks = [*(marks | {mailbox: int(1000 * now_s)}).items()]
        return None

    def delete(self, mailbox: bytes, names: list[bytes]) -> None:
        with transaction(self._db):
            rows = [(mailbox, name) for name in names]
            self._db.executemany("DELETE FROM mail WHERE mailbox = ? AND id = ?", rows)

    def expire(self, now_s: float) -> int:
        """Deletes mail that nobody came for, and gives how much."""
        db, stale_s = self._db, [now_s - self._limits.mailbox_s]
        with transaction(db):
            query = "SELECT count(*), mailbox FROM mail WHERE stored_s < ? GROUP BY mailbox"
            lost = db.execute(query, stale_s).fetchall()
            db.executemany("UPDATE users SET expired = expired + ? WHERE mailbox = ?", lost)
            db.execute("DELETE FROM mail WHERE stored_s < ?", stale_s)
            long_ago_s = [now_s - self._remember_s]
            db.execute("DELETE FROM seen_in_format_1 WHERE stored_s < ?", long_ago_s)
            forgotten = db.execute("DELETE FROM seen WHERE stored_s < ?", long_ago_s)
        self._seen -= forgotten.rowcount
        self.marks = [
            (mailbox, mark)
            for mailbox, mark in self.marks
            if closing_time_s(mailbox) + LAST_CALL_S > now_s and mark > 1000 * stale_s[0]
        ]
        return sum(count for count, _ in lost)

    def _marks_of_mail(self) -> list[tuple[bytes, int]]:
        query = "SELECT mailbox, max(stored_s) FROM mail WHERE quota = ? GROUP BY mailbox"
        rows = self._db.execute(query, [_SHARED_QUOTA])
        return [(mailbox, int(1000 * stored_s)) for mailbox, stored_s in rows]

    def _refusal(
        self, db: sqlite3.Connection, mailbox: bytes, quota: bytes, size: int, now_s: float
    ) -> str | None:
        limits, closes_s = self._limits, closing_time_s(mailbox)
        if not closes_s and mailbox not in self._owners:
            return "no such mailbox"
        if closes_s and closes_s < now_s:
            return "the writer no longer collects answers"
        most_bytes = (limits.message_bytes if quota == mailbox else ANSWER_BYTES) + SEALING_BYTES
        if size > min(most_bytes, limits.mailbox_bytes):
            return "the message is too large"
        query = "SELECT count(*), total(size) FROM mail WHERE quota = ?"
        count, used = db.execute(query, [quota]).fetchone()
        level = max(count / limits.mailbox_messages, used / limits.mailbox_bytes)
        if self._room.is_full(quota, level, now_s):
            return "the mailbox is full"
        full = self._room.is_full(_SEEN, self._seen / _MAX_SEEN, now_s)
        return "the provider is full" if full else None


def _has_seen(db: sqlite3.Connection, name: bytes, mailbox: bytes) -> bool:
    message_id, pseudonym = split_mail_name(name)
    in_format_1 = mailbox + message_id if pseudonym else message_id
    query = "SELECT 1 FROM seen WHERE id = ? UNION ALL SELECT 1 FROM seen_in_format_1 WHERE id = ?"
    return bool(db.execute(query, [name + mailbox, in_format_1]).fetchall())


def _hash(code: bytes) -> bytes:
    return hashlib.sha256(code).digest()


def _quota(mailbox: bytes) -> bytes:
    return _SHARED_QUOTA if closing_time_s(mailbox) else mailbox
