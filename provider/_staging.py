"""Writes messages to disk while they are still arriving, so that they can be passed on from there.

A staged body is one that no row owns yet. Its last part is written together with that row, so a
message is stored whole or not at all, and a short one in a single write. It promises nothing:
those that a crash leaves behind are deleted, and their senders start over.
"""

import sqlite3
from collections.abc import Callable
from functools import partial

from orbitmix.daemon import Writer
from orbitmix.storage import (
    PIECE_BYTES,
    Part,
    StorageError,
    delete_body,
    new_body,
    transaction,
    write_part,
)
from orbitmix.transport import Scheduler

_RETRY_S = 5.0

Store = Callable[[Part], str | None]
"""In the writer's thread: writes the last part and the row that owns the body, or says why not."""


class Staging:
    """The staged bodies of one database, whose messages are the rows of `table`."""

    def __init__(
        self, db: sqlite3.Connection, table: str, scheduler: Scheduler, writer: Writer
    ) -> None:
        self.writer = writer
        self._db = db
        self._scheduler = scheduler
        left_behind = f"SELECT body FROM pieces EXCEPT SELECT body FROM {table}"
        for (body,) in db.execute(left_behind).fetchall():
            self.delete(body)

    def write(self, part: Part) -> None:
        with transaction(self._db):
            write_part(self._db, part)

    def delete(self, body: int) -> None:
        """Keeps trying, since a full disk can fail even this."""

        def write() -> None:
            with transaction(self._db):
                delete_body(self._db, body)

        def done(error: StorageError | None) -> None:
            if error:
                self._scheduler.at(self._scheduler.now_s + _RETRY_S, partial(self.delete, body))

        self.writer.submit(write, done)


class StagedBody:
    def __init__(
        self, staging: Staging, size: int, store: Store, written: Callable[[], None]
    ) -> None:
        """`written` is called after each write, whatever came of it."""
        self.body = new_body()
        self.size = size
        self.saved_bytes = 0
        """So many can be read from disk. It is all of them only once the message is stored."""
        self.is_stored = False
        self.trouble: str | StorageError | None = None
        """Why the latest write was refused, or failed. The next `add` tries again."""
        self._staging = staging
        self._store = store
        self._written: Callable[[], None] | None = written
        self._unsaved = bytearray()
        self._writing: Part | None = None

    @property
    def received_bytes(self) -> int:
        return self.saved_bytes + len(self._unsaved)

    @property
    def is_being_stored(self) -> bool:
        """Its last write is under way, so it is too late to discard it."""
        return self._writing is not None and self._is_last(self._writing)

    def add(self, data: bytes) -> None:
        self._unsaved += data[: self.size - self.received_bytes]
        due = len(self._unsaved) >= PIECE_BYTES or self.received_bytes == self.size
        if due and self._written and not self._writing:
            self._writing = part = Part(self.body, self.saved_bytes, bytes(self._unsaved))
            write = self._store if self._is_last(part) else self._staging.write
            self._staging.writer.submit(partial(write, part), partial(self._after_writing, part))

    def discard(self) -> None:
        if self._written and (self.saved_bytes or self._writing):
            self._staging.delete(self.body)
        self._written, self._unsaved = None, bytearray()

    def _is_last(self, part: Part) -> bool:
        return part.start + len(part.data) == self.size

    def _after_writing(self, part: Part, trouble: str | StorageError | None) -> None:
        self._writing, self.trouble = None, trouble
        if not (written := self._written):
            return
        if not trouble:
            self.saved_bytes += len(part.data)
            del self._unsaved[: len(part.data)]
            if self._is_last(part):
                self.is_stored, self._written = True, None
        written()
        if not trouble:
            self.add(b"")
