"""Removes deleted rows from the files of a database.

`secure_delete` zeroes a row only in the newest copy of its page. Older copies lie in the database
file and in the write-ahead log, until a checkpoint overwrites the one and truncates the other.
Another program that holds a read transaction open puts that off. What a killed process leaves stays
until its folder is next used.
"""

import contextlib
import sqlite3
from pathlib import Path

from ._databases import Database

PADDING = "zeroblob(4096)"
"""SQL for the column before a body: a page of zeros, which pushes the body onto overflow pages.

Those never move. Rows do, from page to page, and leave copies that `secure_delete` misses.
"""
_PATIENCE_S = 0.25  # Writers are locked out while we wait for readers.


def pad_bodies(db: sqlite3.Connection, table: str) -> None:
    """A migration: puts a column `padding` before `body`, which is the table's last."""
    db.execute(f"ALTER TABLE {table} RENAME COLUMN body TO padding")
    db.execute(f"ALTER TABLE {table} ADD COLUMN body BLOB")
    db.execute(f"UPDATE {table} SET body = padding, padding = {PADDING} WHERE padding NOTNULL")


def scrub(folder: Path) -> bool:
    """Scrubs every database in `folder`, from any thread. False if one is still to be done."""
    done = [_scrub(log) for log in folder.glob("*.db-wal")]
    return all(done)


def _scrub(log: Path) -> bool:
    try:
        if not log.stat().st_size:  # Nothing was written since the last time.
            return True
        (path := log.with_suffix(".db")).stat()  # Or connecting would make it.
        with contextlib.closing(Database(path, _PATIENCE_S)) as db, db.exclusive():
            db.execute("PRAGMA synchronous = FULL")
            busy, _, _ = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    except FileNotFoundError:  # The last connection has just closed, which does the same.
        return True
    except (sqlite3.Error, OSError):
        return False
    return not busy
