"""Answers PIR queries on this shard's tables, off the event loop."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.pir import Server
from orbitmix.protocol import PIR_KEYS, PIR_QUERY, Query
from orbitmix.transport import Asked, Endpoint, anyone

_MAX_WAITING = 128
_MAX_WAITING_EACH = 2


class Lookups:
    def __init__(self, endpoint: Endpoint, server: Server, most_callers: int) -> None:
        self._server = server
        self._most_callers = most_callers
        self._key_ids: dict[bytes, bytes] = {}  # By caller, the latest last.
        self.latest_s = 0.0
        """How long the latest query took, its wait included."""
        self._scheduler = endpoint.scheduler
        self._waiting: list[bytes] = []
        endpoint.serve(PIR_KEYS, self._store_keys, anyone)
        endpoint.serve(PIR_QUERY, self._answer, anyone)

    def _store_keys(self, asked: Asked[bytes, bytes]) -> None:
        def add() -> bytes:
            key_id = hashlib.sha256(asked.caller + asked.request).digest()
            self._server.add_keys(key_id, asked.request)
            return key_id

        self._work(asked, add, partial(self._replace_keys, asked.caller))

    def _replace_keys(self, caller: bytes, key_id: bytes) -> None:
        """Or the keys that senders have done with would fill the cache."""
        self._scheduler.counters["pir_keys"] += 1
        if (before := self._key_ids.pop(caller, key_id)) != key_id:
            self._server.remove_keys(before)
        self._key_ids[caller] = key_id
        if len(self._key_ids) > self._most_callers:
            del self._key_ids[next(iter(self._key_ids))]

    def _answer(self, asked: Asked[Query, bytes]) -> None:
        query = asked.request
        work = partial(self._server.answer, query.serial, query.key_id, query.query)
        self._work(asked, work, partial(self._count_query, self._scheduler.now_s))

    def _count_query(self, began_s: float, _reply: bytes) -> None:
        self.latest_s = self._scheduler.now_s - began_s
        self._scheduler.counters["pir_queries"] += 1
        self._scheduler.counters["pir_ms_total"] += round(1000 * self.latest_s)

    def _work(
        self, asked: Asked[Any, bytes], work: Callable[[], bytes], then: Callable[[bytes], None]
    ) -> None:
        waiting = self._waiting
        if len(waiting) >= _MAX_WAITING or waiting.count(asked.caller) >= _MAX_WAITING_EACH:
            self._scheduler.drop("pir_busy")
            raise OrbitmixError("the directory is busy")

        def done(result: bytes | Exception) -> None:
            waiting.remove(asked.caller)
            if isinstance(result, Exception):
                asked.refuse(result.reason if isinstance(result, PeerError) else "internal error")
                raise result
            then(result)
            asked.answer(result)

        waiting.append(asked.caller)
        self._scheduler.offload(work, done)
