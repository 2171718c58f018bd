"""SQLite databases that survive a crash whole."""

import contextlib
import fcntl
import os
import shutil
import sqlite3
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from ._files import StorageError

_BUSY_S = 20.0
_INDEX_BYTES = 32 << 10  # The least that the index of a write-ahead log takes.
_SMALL_CACHE = "PRAGMA cache_size = -256"  # In KiB. Bodies pass through once, and would fill any.


Migration = Callable[[sqlite3.Connection], None]


class Database(sqlite3.Connection):
    """A connection that may write, in a `transaction`, or checkpoint, in `exclusive`.

    SQLite before 3.51.3 can lose a commit if one connection checkpoints while another writes (its
    "WAL-reset bug"), and any commit may checkpoint. So each holds a lock on the file NAME-lock.
    """

    def __init__(self, path: Path, patience_s: float = _BUSY_S) -> None:
        self._lock = os.open(f"{path}-lock", os.O_RDWR | os.O_CREAT, 0o600)
        self._close_lock = weakref.finalize(self, os.close, self._lock)
        self._patience_s = patience_s
        self.path = path
        super().__init__(path, timeout=patience_s, isolation_level=None, check_same_thread=False)
        self.execute("PRAGMA fullfsync = ON")  # See `sync`.

    def close(self) -> None:
        super().close()
        self._close_lock()

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        if not self._close_lock.alive:
            raise sqlite3.ProgrammingError("the database is closed")
        deadline_s = time.monotonic() + self._patience_s
        while True:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline_s:
                raise sqlite3.OperationalError("database is locked")
            time.sleep(0.001)
        try:
            yield
        finally:
            fcntl.flock(self._lock, fcntl.LOCK_UN)


def open_database(
    path: Path, schema: str, migrations: Sequence[Migration] = ()
) -> sqlite3.Connection:
    """`schema` makes format 1, and each of `migrations` takes a file to the next."""
    for each in path.parent, path:
        if each.exists() and not os.access(each, os.W_OK):
            raise StorageError(f"{each.absolute()} is read-only")
    with _opening(path):
        path.touch(mode=0o600)
        db = Database(path)
        found = _format(db, path, migrations)
        db.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")
        db.execute("PRAGMA journal_size_limit = 4194304")
        db.execute(_SMALL_CACHE)
        if found == 0:
            use_write_ahead_log(db)
        if found <= len(migrations):
            _migrate(db, schema, migrations)
    return db


def open_read_only(path: Path, schema: str, migrations: Sequence[Migration]) -> sqlite3.Connection:
    """As `open_database`, but it makes and changes no file. An old format is migrated in memory."""
    with _opening(path):
        db = _connect_read_only(path) if path.exists() else sqlite3.connect(":memory:")
        if _format(db, path, migrations) <= len(migrations):
            with contextlib.closing(db) as old:
                old.backup(db := sqlite3.connect(":memory:", isolation_level=None))
            _migrate(db, schema, migrations)
        db.execute("PRAGMA query_only = ON")
    return db


def _connect_read_only(path: Path) -> sqlite3.Connection:
    """Even to read, SQLite makes a write-ahead log and an index of it, unless it is told not to."""
    uri = path.absolute().as_uri() + "?mode=ro"
    log, index = Path(f"{path}-wal"), Path(f"{path}-shm")
    if log.exists() and index.exists() and index.stat().st_size >= _INDEX_BYTES:
        return sqlite3.connect(uri, uri=True, timeout=_BUSY_S)
    if not (log.exists() and log.stat().st_size):
        return sqlite3.connect(uri + "&immutable=1", uri=True)
    db = sqlite3.connect(uri + "&vfs=unix-none", uri=True)  # With no index, nobody has it open.
    db.execute("PRAGMA locking_mode = EXCLUSIVE")  # Keeps the index in memory.
    return db


@contextlib.contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        why = getattr(error, "strerror", error)
        with contextlib.suppress(OSError):  # SQLite says only "disk I/O error".
            if shutil.disk_usage(path.parent).free < _INDEX_BYTES:
                why = f"the disk is full ({why})"
        raise StorageError(f"cannot open {path.absolute()}: {why}") from None


def _format(db: sqlite3.Connection, path: Path, migrations: Sequence[Migration]) -> int:
    found: int = db.execute("PRAGMA user_version").fetchone()[0]
    if found > 1 + len(migrations):
        raise StorageError(f"{path} has format {found}, from a newer orbitmix")
    return found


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


def _migrate(db: sqlite3.Connection, schema: str, migrations: Sequence[Migration]) -> None:
    steps: list[Migration] = [partial(_create, schema), *migrations]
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
        with db.exclusive() if isinstance(db, Database) else contextlib.nullcontext():
            db.execute("BEGIN IMMEDIATE")
            with db:
                yield
    except sqlite3.OperationalError as error:
        raise StorageError(f"cannot store: {error}") from None
