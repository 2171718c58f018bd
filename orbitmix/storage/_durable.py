"""Files and databases that survive a crash whole."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from orbitmix.errors import OrbitmixError

_BUSY_S = 20.0
_SMALL_CACHE = "PRAGMA cache_size = -256"  # In KiB. Bodies pass through once, and would fill any.


class StorageError(OrbitmixError):
    """A write failed, as on a full disk. What was stored before is unharmed."""


def cache_folder() -> Path:
    """For what can be fetched or worked out again. It may not exist yet."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orbitmix"
    except RuntimeError:  # A user with no home, whom Docker too would give the root.
        return Path("/.cache/orbitmix")


def write_whole(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replaces `path` at once: a crash leaves the old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise StorageError(f"cannot write {path.absolute()}: {error.strerror}") from None
    finally:  # Also after Ctrl-C.
        with contextlib.suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Makes a new name outlast a power cut, on the file systems that need and allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_database(
    path: Path, schema: str, migrations: Sequence[Callable[[sqlite3.Connection], None]] = ()
) -> sqlite3.Connection:
    """`schema` makes format 1, and each of `migrations` takes a file to the next."""
    path.touch(mode=0o600)
    try:
        db = sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)
        (found,) = db.execute("PRAGMA user_version").fetchone()
        if found > 1 + len(migrations):
            raise StorageError(f"{path} has format {found}, from a newer orbitmix")
        db.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")
        db.execute("PRAGMA journal_size_limit = 4194304")
        db.execute(_SMALL_CACHE)
        if found == 0:
            use_write_ahead_log(db)
        if found <= len(migrations):
            _migrate(db, [partial(_create, schema), *migrations])
    except sqlite3.Error as error:
        raise StorageError(f"cannot open {path.absolute()}: {error}") from None
    return db


def use_write_ahead_log(db: sqlite3.Connection) -> None:
    """When two connections make this switch at once, SQLite fails one without waiting."""
    deadline_s = time.monotonic() + _BUSY_S
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
            if not busy or time.monotonic() > deadline_s:
                raise
        time.sleep(0.005)


def _create(schema: str, db: sqlite3.Connection) -> None:
    """Statement by statement, since `executescript` would end the transaction."""
    for statement in schema.split(";\n"):
        db.execute(statement)


def _migrate(db: sqlite3.Connection, steps: Sequence[Callable[[sqlite3.Connection], None]]) -> None:
    with transaction(db):
        (found,) = db.execute("PRAGMA user_version").fetchone()  # Another may have been first.
        for step in steps[found:]:
            step(db)
        db.execute(f"PRAGMA user_version = {len(steps)}")


def redefine(db: sqlite3.Connection, table: str, columns: str) -> None:
    """A migration: keeps these of a table's columns, and none of its indexes.

    SQLite can drop a column itself only since 3.35.
    """
    db.execute(f"ALTER TABLE {table} RENAME TO old")
    db.execute(f"CREATE TABLE {table} ({columns})")
    names = ", ".join(column[1] for column in db.execute(f"PRAGMA table_info({table})"))
    db.execute(f"INSERT INTO {table} SELECT {names} FROM old")
    db.execute("DROP TABLE old")


def open_reader(path: Path) -> sqlite3.Connection:
    """A second connection to an open database, which never waits for a write on the first."""
    try:
        db = sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)
        db.execute("PRAGMA query_only = ON")
        db.execute(_SMALL_CACHE)
    except sqlite3.Error as error:
        raise StorageError(f"cannot open {path}: {error}") from None
    return db


@contextlib.contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """All of the block's writes are on disk when it ends, or none are."""
    try:
        db.execute("BEGIN IMMEDIATE")
        with db:
            yield
    except sqlite3.OperationalError as error:
        raise StorageError(f"cannot store: {error}") from None
