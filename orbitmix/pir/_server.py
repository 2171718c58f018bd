"""Tables, clients' keys and the threads that answer queries."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self

from orbitmix.errors import PeerError
from orbitmix.pir._layout import BaseLayout

if TYPE_CHECKING:
    from orbitmix.compiled.pir import Key
    from orbitmix.pir._engine import Table

DEFAULT_MAX_KEYS = 128
# Waking a thread costs about as much as one piece of work, so each gets at least this many.
_SMALLEST_SHARE = 2


class Server:
    """Answers queries on up to `workers` cores. Every method blocks, and any thread may call it.

    The work happens outside the GIL, in the callers' threads and in helper threads of this
    process. A client's keys take 1.8 MB; past `max_keys`, those unused for longest are dropped.
    """

    def __init__(self, workers: int, max_keys: int = DEFAULT_MAX_KEYS) -> None:
        if workers < 1 or max_keys < 1:
            raise ValueError("a server needs at least one worker and room for one client's keys")
        # Only now, so that clients never load the compiler.
        from orbitmix.pir import _engine

        self._engine = _engine
        self._workers = workers
        self._max_keys = max_keys
        self._helpers = ThreadPoolExecutor(workers, "pir")
        self._turns = threading.Semaphore(workers)
        self._lock = threading.Lock()
        self._answering = 0
        self._tables: dict[int, Table] = {}
        self._keys: OrderedDict[bytes, Key] = OrderedDict()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Drops all tables and keys. Answers under way finish in their callers' threads."""
        with self._lock:
            self._workers = 1
            self._tables.clear()
            self._keys.clear()
        self._helpers.shutdown()

    def load(self, table: int, layout: BaseLayout, data: bytes) -> None:
        """Serves the records in `data` under the number `table`. Answers go on meanwhile."""
        if len(data) != layout.records * layout.record_bytes:
            raise ValueError(f"{len(data)} bytes are not the records of {layout}")
        prepared = self._engine.prepare_table(layout, data)
        with self._lock:
            self._tables[table] = prepared

    def unload(self, table: int) -> None:
        """Frees `table`, if it is loaded, once the answers under way are done."""
        with self._lock:
            self._tables.pop(table, None)

    def add_keys(self, key_id: bytes, public_keys: bytes) -> None:
        keys = self._engine.read_keys(public_keys)
        with self._lock:
            self._keys[key_id] = keys
            self._keys.move_to_end(key_id)
            if len(self._keys) > self._max_keys:
                self._keys.popitem(last=False)

    def remove_keys(self, key_id: bytes) -> None:
        """Frees these keys, if they are held, once the answers under way are done."""
        with self._lock:
            self._keys.pop(key_id, None)

    def answer(self, table: int, key_id: bytes, query: bytes) -> bytes:
        with self._turns:
            with self._lock:
                if table not in self._tables:
                    raise PeerError("unknown_table")
                if key_id not in self._keys:
                    raise PeerError("unknown_keys")
                self._keys.move_to_end(key_id)
                prepared, keys = self._tables[table], self._keys[key_id]
                self._answering += 1
            try:
                return self._engine.answer(prepared, keys, query, self._share)
            finally:
                with self._lock:
                    self._answering -= 1

    def _share(self, kernel: Callable[..., None], count: int, *arguments: Any) -> None:
        """Splits a kernel's work among this answer's part of the cores."""
        with self._lock:
            shares = max(1, min(self._workers // self._answering, count // _SMALLEST_SHARE))
            ends = [count * share // shares for share in range(shares + 1)]
            helped = [
                self._helpers.submit(kernel, ends[share], ends[share + 1], *arguments)
                for share in range(1, shares)
            ]
        kernel(0, ends[1], *arguments)
        for future in helped:
            future.result()
