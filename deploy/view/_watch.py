"""The JSON behind the page. Daemons are asked only when a browser asks, so idle is free."""

import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property
from statistics import fmean
from typing import Any

from msgspec.json import encode

from orbitmix.cli.worldmap import COASTLINES_FILE
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import FAULTS, ID_BYTES, SKY, FaultOrder, Nothing
from orbitmix.settings import design_of
from orbitmix.transport import BlockingCaller
from orbitmix.words import counted

from ..control.fault import describe_outage
from ..monitor.drops import describe_drops
from ..monitor.health import Health, chains, check, mean_delays_s, network_time_s
from ..monitor.journeys import Journeys
from ..monitor.status import findings
from ..testbed import Testbed
from ._message import describe_latest

_FRESH_S = 0.5
_PATIENCE_S = 1.5
_UNWATCHED_S = 10.0
_BACKLOG_SIGHTINGS = 80_000  # Of all mixnodes together: about what `Journeys` keeps.
_FAULTS_SHOWN = 50


class PageData:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._emulator = testbed.roster.having("emulator")[0].peer
        self._emulator_is_silent = False
        self._turn = threading.Lock()
        self._backlog = _BACKLOG_SIGHTINGS // len(testbed.roster.having("mixnode"))
        self._journeys = Journeys(testbed, self._backlog)
        self._gathered_s = time.monotonic()
        self._state_json, self._state_s = b"", -math.inf
        self.documents: dict[str, Callable[[], bytes]] = {
            "/network.json": self._network,
            "/land.json": COASTLINES_FILE.read_bytes,
            "/sky.json": self._sky,
            "/state.json": self._state,
        }

    def close(self) -> None:
        self._turn.acquire()  # For good: requests that still wait must not find a closed socket.
        if "_operator" in vars(self):
            self._operator.close()

    @cached_property
    def _operator(self) -> BlockingCaller:
        return self._testbed.operator()

    def _network(self) -> bytes:
        roster, settings = self._testbed.roster, self._testbed.settings
        network = {
            "names": roster.node_names(),
            "satellites": len(roster.satellites),
            "sites": [member.site for member in roster.having("provider")],
            "trace": settings.testbed.trace,
            "design": design_of(settings),
        }
        return encode(network)

    def _sky(self) -> bytes:
        with self._turn:
            if self._emulator_is_silent:  # Each tab's wait for it would hold up all the others.
                raise OrbitmixError("the emulator does not answer")
            return encode(self._operator.call(self._emulator, SKY, Nothing(), _PATIENCE_S))

    def _state(self) -> bytes:
        """One round of questions serves every tab that is open."""
        with self._turn:
            if time.monotonic() > self._state_s + _FRESH_S:
                report = check(self._testbed, self._operator)
                state = _summary(report)
                state |= {"faults": self._faults(report), "message": self._latest_message(report)}
                self._state_json, self._state_s = encode(state), time.monotonic()
            return self._state_json

    def _faults(self, report: list[Health]) -> list[str]:
        status = next(health.status for health in report if health.daemon.role == "emulator")
        self._emulator_is_silent = status is None
        if status is None:
            return []
        no_change = FaultOrder(bytes(ID_BYTES), [])
        outages = self._operator.call(self._emulator, FAULTS, no_change, _PATIENCE_S)
        roster, now_s = self._testbed.roster, status.now_s or time.time()
        lines = [describe_outage(each, roster, now_s) for each in outages[:_FAULTS_SHOWN]]
        more = len(outages) - len(lines)
        return [*lines, f"and {counted(more, 'more fault')}"] if more else lines

    def _latest_message(self, report: list[Health]) -> dict[str, Any] | None:
        if not self._testbed.settings.testbed.trace:
            return None
        if time.monotonic() > self._gathered_s + _UNWATCHED_S:  # Catching up would load the mixes.
            self._journeys = Journeys(self._testbed, self._backlog)
        silent = {health.daemon.peer for health in report if health.status is None}
        self._journeys.gather(self._operator, silent)
        self._gathered_s = time.monotonic()
        return describe_latest(self._testbed, self._journeys, network_time_s(report, time.time()))


def _summary(report: list[Health]) -> dict[str, Any]:
    counters: defaultdict[str, Counter[str]] = defaultdict(Counter)
    gauges: defaultdict[str, list[float]] = defaultdict(list)
    drops: Counter[str] = Counter()
    pools: dict[int, int] = {}
    for health in report:
        if status := health.status:
            counters[health.daemon.role].update(status.counters)
            drops.update(status.drops)
            pools |= status.pools
            for name, value in status.gauges.items():
                gauges[name].append(value)
    return {
        "time_s": time.time(),
        "daemons": len(report),
        "ready": sum(not health.problems for health in report),
        "findings": findings(report),
        "counters": counters,
        "gauges": {name: fmean(values) for name, values in gauges.items()},
        "drops": (+drops).most_common(),
        "drops_in_words": describe_drops(+drops),
        "pools": pools,
        "mean_delays_s": mean_delays_s(report),
        "chains": chains(report),
    }
