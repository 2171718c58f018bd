"""Writes to disk one at a time, off the event loop.

A daemon writes only when there is mail. If its loop waited for the disk, its packets and cells
would be late just then, and an observer could see that.
"""

import threading
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

P = ParamSpec("P")
T = TypeVar("T")

_MAX_WAITING = 10_000
_READS_KEPT = 256


class Failure(NamedTuple):
    time_s: float
    cause: str


class Writer:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._waiting: deque[tuple[Callable[[], Any], Callable[[Any], None]]] = deque()
        self._writing = threading.Lock()
        self._forgetters: list[Callable[[], None]] = []
        self.failure: Failure | None = None
        """The latest."""

    def submit(
        self, write: Callable[[], T], done: Callable[[T | StorageError], None] = lambda _: None
    ) -> None:
        """Runs `write` after all before it, and then `done` on the loop with its result."""
        if len(self._waiting) >= _MAX_WAITING:
            done(self._failed(StorageError("the disk is too slow")))
            return
        self._waiting.append((write, done))
        if len(self._waiting) == 1:
            self._start()

    def until_written(self, read: Callable[P, T]) -> Callable[P, T]:
        """`read`, with its results kept until a write ends. For files that nobody else writes."""
        kept = lru_cache(_READS_KEPT)(read)
        self._forgetters.append(kept.cache_clear)
        return cast(Callable[P, T], kept)

    def close(self) -> None:
        """Waits for the write under way, and lets no other begin. Then the files can be closed."""
        self._writing.acquire()

    def _start(self) -> None:
        self._scheduler.offload(partial(self._run, self._waiting[0][0]), self._finish)

    def _run(self, write: Callable[[], T]) -> T:
        with self._writing:
            return write()

    def _finish(self, result: object) -> None:
        _, done = self._waiting.popleft()
        for forget in self._forgetters:
            forget()
        if self._waiting:
            self._start()
        if not isinstance(result, Exception):
            done(result)
            return
        error = result if isinstance(result, StorageError) else StorageError("internal error")
        done(self._failed(error))
        if error is not result:
            raise result

    def _failed(self, error: StorageError) -> StorageError:
        self._scheduler.counters["storage_errors"] += 1
        self.failure = Failure(self._scheduler.now_s, str(error))
        return error
