"""Serves each daemon the schedule of its own links, and the directory that of all of them.

Only the emulator knows emulated time: schedules are in wall-clock time. The directory's schedule
shows each fault only `routing.fault_lag_s` after it began or ended.
"""

import contextlib
import hashlib
from random import Random

import numpy as np
from msgspec.structs import replace

from orbitmix.daemon import Core
from orbitmix.links import Links, step_length_s
from orbitmix.orbits import Snapshot
from orbitmix.plugins import FAILURES, LINK_RULE, PluginError
from orbitmix.protocol import (
    FAULTS,
    SCHEDULE,
    SKY,
    Fault,
    FaultOrder,
    Nothing,
    Outage,
    Schedule,
    ScheduleRequest,
    Sky,
)
from orbitmix.routes import planning_window_s
from orbitmix.settings import MAX_SKEW_S, Config, Member
from orbitmix.settings.constellation import topology_of
from orbitmix.storage import StorageError
from orbitmix.transport import Asked, Scheduler, pack

from . import _faults as faults
from ._sky_report import FORESIGHT_S, sky_report
from ._state import resume

_LEAD_S = 60.0
_STEPS_AT_ONCE = 8
_SAVE_EVERY_S = 5.0
_ORDERS_REMEMBERED = 16


class Emulator(Core):
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        super().__init__(config, scheduler, rng)
        settings = self.settings
        self.topology = topology_of(config.roster, settings, config.network_folder)
        self._step_s = step_length_s(settings)
        # The directory plans the epoch after this one, and looks back to where this one began.
        earliest_s, self._foresight_s = planning_window_s(settings, settings.routing.epoch_s)
        self._foresight_s += 2 * MAX_SKEW_S
        self._hindsight_s = 2 * settings.routing.epoch_s - earliest_s + 2 * MAX_SKEW_S
        self._snapshots: dict[int, Snapshot] = {}
        self._failure: tuple[int, str] | None = None  # The step at which a link rule failed.
        self._link_settings = settings.links
        if LINK_RULE.names_code(settings.links.model):  # Its path is of use to no other machine.
            self._link_settings = replace(settings.links, model=LINK_RULE.noun)
        self._path = config.folder / "state.json"
        self._state = resume(self._path, scheduler.now_s, settings.time.speed, _LEAD_S)
        self._state.save(self._path, scheduler.now_s)
        self.endpoint.serve(SCHEDULE, self._answer_schedule, self._members.__contains__)
        self.endpoint.serve(FAULTS, self._change_faults, self.is_operator)
        self.endpoint.serve(SKY, self._answer_sky, self.is_operator)
        scheduler.every(_SAVE_EVERY_S, self._tidy)

    def emulated_s(self, wall_s: float) -> float:
        return self.topology.constellation.start_s + self._state.elapsed_at(wall_s)

    def faults_at(self, wall_s: float) -> list[Fault]:
        return faults.in_force(self._state.outages, wall_s)

    def problems(self) -> list[str]:
        number, why = self._failure or (-1, "")
        oldest = (self.scheduler.now_s - self._hindsight_s) // self._step_s
        return [] if number in self._snapshots or number < oldest else [why]

    def gauges(self) -> dict[str, float]:
        now_s = self.scheduler.now_s
        present = self._snapshots.get(int(now_s // self._step_s))
        return {
            "emulated_time_s": self.emulated_s(now_s),
            "faults": len(self.faults_at(now_s)),
            "blocked_links": present.blocked if present else 0,
        }

    def close(self) -> None:
        self._state.stopped = True
        self._save()

    def _save(self) -> None:
        try:
            self._state.save(self._path, self.scheduler.now_s)
        except StorageError:
            self.scheduler.counters["storage_errors"] += 1

    def _tidy(self) -> None:
        oldest = (self.scheduler.now_s - self._hindsight_s) // self._step_s
        self._snapshots = {n: each for n, each in self._snapshots.items() if n >= oldest}
        self._save()

    def _answer_schedule(self, asked: Asked[ScheduleRequest, Schedule]) -> None:
        member, now_s = self._members[asked.caller], self.scheduler.now_s
        if member.role == "directory":
            known = self.faults_at(now_s - self.settings.routing.fault_lag_s)
            active = [fault for fault in known if not fault.hidden and fault.drop is None]
            from_s, until_s = now_s - self._hindsight_s, now_s + self._foresight_s
        else:
            active = self.faults_at(now_s)
            from_s, until_s = now_s - MAX_SKEW_S, now_s + _LEAD_S
        edition = hashlib.sha256(pack([self._state.wall_s, active])).digest()[:8]
        first, end = int(from_s // self._step_s), int(until_s // self._step_s) + 1
        if asked.request.edition == edition:
            first = max(first, asked.request.next_step)
        # A new edition replaces the old one, so its first part has to reach past the present.
        reach = max(first, int((now_s + MAX_SKEW_S) // self._step_s)) + _STEPS_AT_ONCE
        numbers = range(first, min(end, reach))
        steps = [self._links_of(member, number, active).pack(number) for number in numbers]
        droppers = {f.satellite: f.drop for f in active if f.drop and f.satellite is not None}
        asked.answer(Schedule(edition, steps, reach < end, self._link_settings, droppers, now_s))

    def _answer_sky(self, asked: Asked[Nothing, Sky]) -> None:
        now_s = self.scheduler.now_s
        first = self._snapshot(int(now_s // self._step_s))
        last = self._snapshot(int((now_s + FORESIGHT_S) // self._step_s) + 1)
        up = faults.surviving(first, self.faults_at(now_s))
        asked.answer(sky_report(first, last, up, self.emulated_s(now_s), self.settings.time.speed))

    def _snapshot(self, number: int) -> Snapshot:
        if number not in self._snapshots:
            try:
                self._snapshots[number] = self.topology.at(self.emulated_s(number * self._step_s))
            except PluginError as error:  # Whoever asked is told as well.
                self._failure = max(self._failure or (-1, ""), (number, str(error)))
                self.scheduler.counters[FAILURES] += 1
                raise
        return self._snapshots[number]

    def _links_of(self, member: Member, number: int, active: list[Fault]) -> Links:
        snapshot = self._snapshot(number)
        up = faults.surviving(snapshot, active)
        if member.role == "directory":
            lat_deg = np.nan_to_num(snapshot.lat_deg)
        else:
            ours = (snapshot.pairs >= member.nodes.start) & (snapshot.pairs < member.nodes.stop)
            up &= ours[:, 0] | ours[:, 1]
            lat_deg = snapshot.lat_deg[:0]
        reroutes = member.role == "mixnode" and self.settings.links.reroute
        planned = snapshot.pairs if reroutes else snapshot.pairs[:0]
        return Links(snapshot.pairs[up], snapshot.delay_s[up], lat_deg, planned)

    def _change_faults(self, asked: Asked[FaultOrder, list[Outage]]) -> None:
        state, order, now_s = self._state, asked.request, self.scheduler.now_s
        if order.changes and order.id not in state.orders:
            lag_s = self.settings.routing.fault_lag_s
            state.outages = faults.changed(state.outages, order.changes, now_s, lag_s)
            state.orders = [*state.orders[-_ORDERS_REMEMBERED:], order.id]
            self._save()
        outages = [o for o in state.outages if (o.until_s or np.inf) > max(now_s, o.from_s)]
        with contextlib.suppress(PluginError):  # The order is carried out all the same.
            outages = faults.marked(outages, self._snapshot(int(now_s // self._step_s)))
        asked.answer(outages)
