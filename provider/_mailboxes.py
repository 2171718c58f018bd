"""Users' mail, on disk until they say that they have stored it."""

from pathlib import Path
from typing import NamedTuple

from orbitmix.addressing import ANSWER_BYTES, SEALING_BYTES, closing_time_s
from orbitmix.errors import OrbitmixError
from orbitmix.settings import Settings
from orbitmix.storage import open_database, read_blob, transaction

_SCHEMA = """
CREATE TABLE IF NOT EXISTS users (owner INTEGER PRIMARY KEY, mailbox BLOB NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS mail (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL,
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
_MAX_SEEN = 2_000_000
_SEEN_MARGIN_S = 86_400.0


class Item(NamedTuple):
    number: int
    id: bytes
    size: int


class Mailboxes:
    def __init__(self, path: Path, settings: Settings) -> None:
        self._db = open_database(path, _SCHEMA)
        self._limits = settings.limits
        self._remember_s = settings.delivery.deadline_s + _SEEN_MARGIN_S
        self._owners: dict[bytes, int] = dict(self._db.execute("SELECT mailbox, owner FROM users"))
        (self._seen,) = self._db.execute("SELECT count(*) FROM seen").fetchone()

    def close(self) -> None:
        self._db.close()

    def register(self, mailbox: bytes) -> int:
        """The number of the mailbox's owner, who is new here if need be."""
        if mailbox not in self._owners:
            if len(self._owners) >= self._limits.mailboxes:
                raise OrbitmixError("this provider takes no more users")
            with transaction(self._db):
                added = self._db.execute("INSERT INTO users (mailbox) VALUES (?)", [mailbox])
            self._owners[mailbox] = added.lastrowid or 0
        return self._owners[mailbox]

    def has_seen(self, message_id: bytes) -> bool:
        return bool(self._db.execute("SELECT 1 FROM seen WHERE id = ?", [message_id]).fetchone())

    def refusal(self, mailbox: bytes, size: int, now_s: float) -> str | None:
        """Why a message of `size` bytes cannot be taken, if it cannot."""
        limits, closes_s = self._limits, closing_time_s(mailbox)
        if not closes_s and mailbox not in self._owners:
            return "no such mailbox"
        if closes_s and closes_s < now_s:
            return "the writer no longer collects answers"
        if size > (ANSWER_BYTES if closes_s else limits.message_bytes) + SEALING_BYTES:
            return "the message is too large"
        count, used = self._db.execute(
            "SELECT count(*), total(size) FROM mail WHERE quota = ?", [_quota(mailbox)]
        ).fetchone()
        if count >= limits.mailbox_messages or used + size > limits.mailbox_bytes:
            return "the mailbox is full"
        return "the provider is full" if self._seen >= _MAX_SEEN else None

    def store(
        self, message_id: bytes, mailbox: bytes, body: bytes, now_s: float, collected: bool = False
    ) -> None:
        """Stores a message once, however often it comes.

        A `collected` answer is remembered under a name that no chunk can ask about. Otherwise its
        author could ask every provider for a receipt, and so find the anonymous writer's.
        """
        name = mailbox + message_id if collected else message_id
        with transaction(self._db):
            seen = self._db.execute("INSERT OR IGNORE INTO seen VALUES (?, ?)", [name, now_s])
            if seen.rowcount:
                row = [message_id, mailbox, _quota(mailbox), len(body), now_s, body]
                self._db.execute("INSERT INTO mail VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
        self._seen += seen.rowcount

    def smallest(self, mailbox: bytes, count: int) -> list[Item]:
        """A user's mail, smallest first, so that a long message holds up no short one."""
        query = "SELECT number, id, size FROM mail WHERE quota = ? ORDER BY size, number LIMIT ?"
        return [Item(*row) for row in self._db.execute(query, [mailbox, count])]

    def oldest(self, mailbox: bytes, after: int) -> Item | None:
        query = "SELECT number, id, size FROM mail WHERE mailbox = ? AND number > ? ORDER BY number"
        row = self._db.execute(query + " LIMIT 1", [mailbox, after]).fetchone()
        return Item(*row) if row else None

    def read(self, item: Item, offset: int, size: int) -> bytes:
        return read_blob(self._db, "mail", item.number, offset, size)

    def delete(self, mailbox: bytes, ids: list[bytes]) -> None:
        with transaction(self._db):
            rows = [(mailbox, message_id) for message_id in ids]
            self._db.executemany("DELETE FROM mail WHERE mailbox = ? AND id = ?", rows)

    def delete_through(self, mailbox: bytes, number: int) -> None:
        with transaction(self._db):
            self._db.execute(
                "DELETE FROM mail WHERE mailbox = ? AND number <= ?", [mailbox, number]
            )

    def expire(self, now_s: float) -> int:
        """Deletes mail that nobody came for, and gives how much."""
        with transaction(self._db):
            old = self._db.execute(
                "DELETE FROM mail WHERE stored_s < ?", [now_s - self._limits.mailbox_s]
            )
            forgotten = self._db.execute(
                "DELETE FROM seen WHERE stored_s < ?", [now_s - self._remember_s]
            )
        self._seen -= forgotten.rowcount
        return old.rowcount

    def waiting(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM mail").fetchone()[0])


def _quota(mailbox: bytes) -> bytes:
    return _SHARED_QUOTA if closing_time_s(mailbox) else mailbox
