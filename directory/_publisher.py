"""Keeps a signed table ready for this epoch and the next.

A table is built again whenever what it was built from changes: a fault becomes known, or a node has
new keys. It is put to the vote, and the old one answers queries until the new one has a majority
and is loaded. After a restart senders go on with the routes they have until they hold new ones.
"""

import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from orbitmix.daemon import Core
from orbitmix.discovery import (
    REFUSALS,
    Chain,
    audit,
    chains_of,
    draw_key_of,
    epoch_start_s,
    serials_of,
)
from orbitmix.errors import InputError, OrbitmixError, PeerError
from orbitmix.links import Links, ScheduleFollower
from orbitmix.mixing import key_epoch_at
from orbitmix.plugins import FAILURES, PluginError
from orbitmix.protocol import DOCUMENTS, RECORDS, Ballot, Offer, RecordsRequest, SignedKey
from orbitmix.routes import planning_window_s
from orbitmix.settings import MAX_SKEW_S, SECRET_FILE
from orbitmix.storage import StorageError
from orbitmix.transport import Asked, anyone

from ._complaints import Complaints
from ._keybook import Keybook
from ._ledger import Ledger
from ._peers import Peers
from ._table import RouteTable, Tables, build_table, layout_of, shard_data
from ._vote import Vote

_REVIEW_S = 0.25


class _Published(NamedTuple):
    serial: int
    signed: bytes
    records: list[bytes]
    mean_delay_s: dict[int, float]
    chains: list[Chain]


@dataclass
class _Planned:
    """One epoch, from its first table until it is over."""

    built_from: object = None
    draft: tuple[RouteTable, Vote] | None = None
    published: _Published | None = None
    trouble: str = ""
    failure: str = ""
    """Of the user's delay rule, in the latest build."""

    @property
    def serial(self) -> int:
        return self.published.serial if self.published else 0


class Publisher:
    def __init__(self, core: Core, tables: Tables) -> None:
        self._core = core
        self._config = config = core.config
        config.roster.check_upgraded()
        if draw_key_of(config.secrets.draw) != config.roster.draw_key:
            raise InputError(f"the draw key in {SECRET_FILE} is not the one that the roster lists")
        self._scheduler = core.scheduler
        self._epoch_s = core.settings.routing.epoch_s
        self._tables = tables
        self._keybook = Keybook(core)
        self._complaints = Complaints(core)
        self._ledger = Ledger(config.folder / "signed.json")
        self._peers = Peers(core, self._ballots, self._review)
        hindsight_s = self._epoch_s + 2 * MAX_SKEW_S
        self._schedule = ScheduleFollower(config, core.endpoint, self._review, hindsight_s)
        self._epochs: dict[int, _Planned] = {}  # By number.
        self._busy = False
        self._build_s = 0.0
        core.endpoint.serve(DOCUMENTS, self._offer, anyone)
        core.endpoint.serve(RECORDS, self._give_records, self._may_read)
        core.scheduler.every(_REVIEW_S, self._review)

    def problems(self) -> list[str]:
        epoch = self._epochs.get(self._current, _Planned())
        if epoch.published:
            return []
        if epoch.failure:
            return [f"no route table: {epoch.failure}"]
        why = epoch.trouble or "building it"
        if epoch.draft and not epoch.draft[1].serial:
            silent = ", ".join(self._peers.silent())
            why = f"no answer from {silent}" if silent else "the authorities do not agree yet"
            why = epoch.trouble or f"no majority: {why}"
        elif awaited := self._keybook.awaited(self._key_epoch(self._current)):
            why = f"waiting for keys from {', '.join(awaited)}"
        return self._schedule.problems() or [f"no route table: {why}"]

    def alarms(self) -> list[str]:
        """A failure that does not stop the network yet."""
        failures = {each.failure for n, each in self._epochs.items() if n >= self._current} - {""}
        alarms = [f"no new route table: {why}" for why in sorted(failures)]
        return [] if self.problems() else alarms + self._complaints.alarms()

    def mean_delays_s(self) -> dict[int, float]:
        table = self._epochs.get(self._current, _Planned()).published
        return table.mean_delay_s if table else {}

    def chains(self) -> list[Chain]:
        table = self._epochs.get(self._current, _Planned()).published
        return table.chains if table else []

    def gauges(self) -> dict[str, float]:
        return {"table_build_s": self._build_s}

    @property
    def _current(self) -> int:
        return int(self._scheduler.now_s // self._epoch_s)

    def _key_epoch(self, number: int) -> int:
        return key_epoch_at(self._core.settings, epoch_start_s(self._core.settings, number))

    # Answering.

    def _may_read(self, key: bytes) -> bool:
        return self._core.has_role(key, "mixnode", "directory")

    def _published(self) -> list[_Published]:
        return [epoch.published for epoch in self._epochs.values() if epoch.published]

    def _ballots(self) -> list[Ballot]:
        return [epoch.draft[1].ballot() for epoch in self._epochs.values() if epoch.draft]

    def _offer(self, asked: Asked[list[int], Offer]) -> None:
        tables = self._published()
        news = [table.signed for table in tables if table.serial not in asked.request]
        asked.answer(Offer([table.serial for table in tables], news))

    def _give_records(self, asked: Asked[RecordsRequest, bytes]) -> None:
        request = asked.request
        for table in self._published():
            wanted = set(request.records)
            valid = len(wanted) == len(request.records) and wanted <= set(range(len(table.records)))
            if table.serial == request.serial and valid:
                asked.answer(b"".join(table.records[record] for record in request.records))
                return
        raise OrbitmixError("unknown_table")

    # Building, voting and loading.

    def _review(self) -> None:
        for number in list(self._epochs):
            if self._scheduler.now_s > (number + 1) * self._epoch_s + MAX_SKEW_S:
                self._tables.unload(self._epochs.pop(number).serial)
        for ballots in self._peers.ballots.values():
            for ballot in ballots:
                self._keybook.merge(ballot.key_epoch, ballot.keys)
        for number in self._current, self._current + 1:
            epoch = self._epochs.setdefault(number, _Planned())
            self._count_votes(epoch)
            if not self._busy:
                self._build_if_stale(number, epoch)

    def _build_if_stale(self, number: int, epoch: _Planned) -> None:
        settings, schedule = self._core.settings, self._schedule
        key_epoch = self._key_epoch(number)
        keys_version = self._keybook.version(key_epoch)
        left_out = self._complaints.left_out(key_epoch)
        built_from = (schedule.latest.edition, keys_version, left_out)
        if keys_version is None or epoch.built_from == built_from:
            return
        window_s = planning_window_s(settings, epoch_start_s(settings, number))
        first, last = map(schedule.number_at, window_s)
        if all(step in schedule.steps for step in range(first, last + 1)):
            steps = [schedule.steps[step] for step in range(first, last + 1)]
            self._busy = True
            keys = {n: key for n, key in self._keybook.keys(key_epoch).items() if n not in left_out}
            build = partial(self._build, number, steps, keys)
            self._scheduler.offload(build, partial(self._put_to_the_vote, epoch, built_from))

    def _build(self, number: int, steps: list[Links], keys: dict[int, SignedKey]) -> RouteTable:
        began_s = time.perf_counter()
        table = build_table(self._config, number, steps, keys)
        audit(replace(table.draft, serial=serials_of(table.draft.starts_s).start), self._config)
        self._build_s = time.perf_counter() - began_s
        return table

    def _put_to_the_vote(
        self, epoch: _Planned, built_from: object, table: RouteTable | Exception
    ) -> None:
        self._busy, epoch.trouble, epoch.failure = False, "", ""
        if isinstance(table, PluginError):
            epoch.failure = str(table)
            self._scheduler.counters[FAILURES] += 1
        elif isinstance(table, PeerError):
            epoch.trouble = f"senders would refuse {REFUSALS.get(table.reason, 'an empty one')}"
        elif isinstance(table, Exception):
            raise table
        elif not epoch.draft or epoch.draft[0] != table:
            epoch.draft = table, Vote(self._config, self._ledger, table.draft, epoch.serial)
        epoch.built_from = built_from
        self._review()

    def _count_votes(self, epoch: _Planned) -> None:
        if not epoch.draft:
            return
        table, vote = epoch.draft
        try:
            vote.count(self._peers.ballots, self._scheduler.now_s)
        except StorageError as error:
            epoch.trouble = str(error)
        if vote.serial > epoch.serial and not self._busy:
            self._busy = True
            signed = replace(table.draft, serial=vote.serial).with_signatures(vote.signatures)
            delays_s = zip(table.draft.nodes, table.draft.mean_delay_s, strict=True)
            mixes = {node: mean_s for node, mean_s in delays_s if mean_s}
            chains = chains_of(table.draft, self._config)
            load = partial(
                self._load, _Published(vote.serial, signed, table.records, mixes, chains)
            )
            self._scheduler.offload(load, partial(self._publish, epoch))

    def _load(self, table: _Published) -> _Published:
        layout = layout_of(self._config, len(table.records))
        ours = table.records[:: len(self._config.roster.authorities[0])]
        self._tables.load(table.serial, layout, shard_data(layout, b"".join(ours)))
        return table

    def _publish(self, epoch: _Planned, table: _Published | Exception) -> None:
        self._busy = False
        if isinstance(table, Exception):
            raise table
        self._scheduler.counters["tables_rebuilt" if epoch.published else "epochs"] += 1
        self._tables.unload(epoch.serial)
        epoch.published = table
        if not any(epoch is each for each in self._epochs.values()):  # It ended meanwhile.
            self._tables.unload(table.serial)
        self._review()
