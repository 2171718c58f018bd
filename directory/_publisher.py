"""Keeps a signed table ready for this epoch and the next.

A table is built again whenever what it was built from changes: a fault becomes known, or a node has
new keys. The old one answers queries until the new one is loaded. Nothing is stored: after a
restart epochs begin afresh, and senders go on with the routes they have until they hold new ones.
"""

import time
from functools import partial
from typing import NamedTuple

from orbitmix.daemon import Core
from orbitmix.discovery import shard_shape
from orbitmix.errors import OrbitmixError
from orbitmix.links import Links, ScheduleFollower
from orbitmix.mixing import key_epoch_at
from orbitmix.pir import Layout
from orbitmix.protocol import DOCUMENTS, RECORDS, Offer, RecordsRequest
from orbitmix.routes import planning_window_s
from orbitmix.settings import MAX_SKEW_S
from orbitmix.transport import Asked, anyone

from ._keybook import Keybook
from ._lookups import Lookups
from ._table import SignedTable, build_table, shard_data

_REVIEW_S = 0.25


class _Published(NamedTuple):
    table: SignedTable
    built_from: object


class Publisher:
    def __init__(self, core: Core, lookups: Lookups) -> None:
        self._core = core
        self._scheduler = core.scheduler
        self._epoch_s = core.settings.routing.epoch_s
        self._server = lookups.server
        self._keybook = Keybook(core)
        hindsight_s = self._epoch_s + 2 * MAX_SKEW_S
        self._schedule = ScheduleFollower(core.config, core.endpoint, self._review, hindsight_s)
        self._published: dict[float, _Published] = {}  # By the epoch's start.
        self._serial = 0
        self._building = False
        self._build_s = 0.0
        core.endpoint.serve(DOCUMENTS, self._offer, anyone)
        core.endpoint.serve(RECORDS, self._give_records, self._may_read)
        core.scheduler.every(_REVIEW_S, self._review)

    def problems(self) -> list[str]:
        now_s = self._scheduler.now_s
        if self._current_start_s() in self._published:
            return []
        awaited = self._keybook.awaited(key_epoch_at(self._core.settings, now_s))
        why = f"waiting for keys from {', '.join(awaited)}" if awaited else "building it"
        return self._schedule.problems() or [f"no route table: {why}"]

    def gauges(self) -> dict[str, float]:
        return {"table_build_s": self._build_s}

    def _may_read(self, key: bytes) -> bool:
        return self._core.has_role(key, "mixnode", "directory")

    def _offer(self, asked: Asked[list[int], Offer]) -> None:
        tables = [published.table for published in self._published.values()]
        serials = [table.document.serial for table in tables]
        news = [table.signed for table in tables if table.document.serial not in asked.request]
        asked.answer(Offer(serials, news))

    def _give_records(self, asked: Asked[RecordsRequest, bytes]) -> None:
        request = asked.request
        for table, _ in self._published.values():
            wanted = set(request.records)
            valid = len(wanted) == len(request.records) and wanted <= set(range(len(table.records)))
            if table.document.serial == request.serial and valid:
                asked.answer(b"".join(table.records[record] for record in request.records))
                return
        raise OrbitmixError("unknown_table")

    def _current_start_s(self) -> float:
        """Epochs follow one another without a gap. After a gap, one starts at once."""
        now_s = self._scheduler.now_s
        for starts_s in self._published:
            for start_s in (starts_s, starts_s + self._epoch_s):
                if start_s <= now_s < start_s + self._epoch_s:
                    return start_s
        return float(int(now_s))

    def _review(self) -> None:
        for starts_s in list(self._published):
            if self._scheduler.now_s > starts_s + self._epoch_s + MAX_SKEW_S:
                self._withdraw(starts_s)
        current_s = self._current_start_s()
        for starts_s in (current_s, current_s + self._epoch_s):
            if not self._building and (starts_s == current_s or current_s in self._published):
                self._build_if_stale(starts_s)

    def _build_if_stale(self, starts_s: float) -> None:
        settings, schedule = self._core.settings, self._schedule
        key_epoch = key_epoch_at(settings, starts_s)
        keys_version = self._keybook.version(key_epoch)
        built_from = (schedule.latest.edition, keys_version)
        published = self._published.get(starts_s)
        if keys_version is None or (published and published.built_from == built_from):
            return
        first, last = map(schedule.number_at, planning_window_s(settings, starts_s))
        if all(number in schedule.steps for number in range(first, last + 1)):
            steps = [schedule.steps[number] for number in range(first, last + 1)]
            self._building = True
            self._serial = max(self._serial + 1, int(1000 * self._scheduler.now_s))
            build = partial(
                self._build, self._serial, starts_s, steps, self._keybook.keys(key_epoch)
            )
            self._scheduler.offload(build, partial(self._publish, built_from))

    def _build(
        self, serial: int, starts_s: float, steps: list[Links], keys: dict[int, bytes]
    ) -> SignedTable:
        began_s, config = time.perf_counter(), self._core.config
        table = build_table(config, serial, starts_s, steps, keys)
        shards, satellites = len(table.document.commitment), len(config.roster.satellites)
        layout = Layout(*shard_shape(len(table.records), shards, satellites))
        self._server.load(serial, layout, shard_data(layout, b"".join(table.records[::shards])))
        self._build_s = time.perf_counter() - began_s
        return table

    def _publish(self, built_from: object, table: SignedTable | Exception) -> None:
        self._building = False
        if isinstance(table, Exception):
            raise table
        starts_s = table.document.starts_s
        if starts_s in self._published:
            self._withdraw(starts_s)
            self._scheduler.counters["tables_rebuilt"] += 1
        else:
            self._scheduler.counters["epochs"] += 1
        self._published[starts_s] = _Published(table, built_from)
        self._review()

    def _withdraw(self, starts_s: float) -> None:
        self._server.unload(self._published.pop(starts_s).table.document.serial)
