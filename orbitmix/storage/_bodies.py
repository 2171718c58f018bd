"""The bodies of messages, kept in pieces so that none need be written or read all at once.

A database has one table `pieces`. A row elsewhere owns a body by holding its number in a column
`body`. A short message is one piece, written in the same transaction as its row.
"""

import secrets
import sqlite3
from itertools import pairwise
from typing import NamedTuple

from ._files import StorageError
from ._scrub import PADDING

PIECE_BYTES = 32 << 10
"""How much of a body is gathered for one write. Only its last piece may be shorter."""


def new_body() -> int:
    """Random, so that it takes no write, and no two processes agree on one by accident."""
    return secrets.randbits(63)


class Part(NamedTuple):
    """The bytes that come next in a body."""

    body: int
    start: int
    data: bytes

    @classmethod
    def whole(cls, data: bytes) -> "Part":
        return cls(new_body(), 0, data)


def write_part(db: sqlite3.Connection, part: Part) -> None:
    """Within the caller's transaction."""
    data = memoryview(part.data)
    starts = range(0, max(1, len(data) - PIECE_BYTES + 1), PIECE_BYTES)
    rows = (
        (part.body, part.start + at, data[at:end]) for at, end in pairwise([*starts, len(data)])
    )
    db.executemany(f"INSERT INTO pieces VALUES (?, ?, {PADDING}, ?)", rows)


def read_body(db: sqlite3.Connection, body: int, offset: int, size: int) -> bytes:
    """Up to `size` bytes of a body, without loading the rest."""
    query = (
        "SELECT start, data FROM pieces WHERE body = :body AND start <= :last AND start >= "
        "(SELECT max(start) FROM pieces WHERE body = :body AND start <= :first) ORDER BY start"
    )
    end = offset + size
    wanted = {"body": body, "first": offset, "last": max(offset, end - 1)}
    try:
        rows = db.execute(query, wanted).fetchall()
    except sqlite3.OperationalError as error:
        raise StorageError(f"cannot read a stored message: {error}") from None
    if not rows:
        raise StorageError("cannot read a stored message: it has been deleted")
    return b"".join(data[max(0, offset - start) : end - start] for start, data in rows)


def delete_body(db: sqlite3.Connection, body: int) -> None:
    """For one that no row owns."""
    db.execute("DELETE FROM pieces WHERE body = ?", [body])


# For migrations.


def cut_bodies(db: sqlite3.Connection, table: str) -> None:
    """Moves what the column `body` holds into pieces, and leaves its number there."""
    db.execute(
        "CREATE TABLE IF NOT EXISTS pieces (body INTEGER NOT NULL, start INTEGER NOT NULL, "
        "padding BLOB NOT NULL, data BLOB NOT NULL, UNIQUE (body, start))"
    )
    for (row,) in db.execute(f"SELECT rowid FROM {table} WHERE body NOTNULL").fetchall():
        (data,) = db.execute(f"SELECT body FROM {table} WHERE rowid = ?", [row]).fetchone()
        write_part(db, part := Part.whole(data))
        db.execute(f"UPDATE {table} SET body = ? WHERE rowid = ?", [part.body, row])


def own_bodies(db: sqlite3.Connection, table: str) -> None:
    """From now on a body goes with its row, or when the row lets go of it."""
    delete = "BEGIN DELETE FROM pieces WHERE body = old.body; END"
    db.execute(f"CREATE TRIGGER {table}_deleted AFTER DELETE ON {table} {delete}")
    db.execute(f"CREATE TRIGGER {table}_emptied AFTER UPDATE OF body ON {table} {delete}")
