"""Waits for a testbed to start, and says what it is waiting for."""

import time
from collections.abc import Callable

from orbitmix.cli.terminal import note
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.plugins import FAILURES

from ..monitor.health import COMPILING, Health, check, of_silent
from ..monitor.liveness import answers
from ..testbed import Testbed

_START_PATIENCE_S = 180.0
_EXPLAIN_AFTER_S = 20.0


def await_ready(testbed: Testbed, meanwhile: Callable[[], None]) -> None:
    """Returns once messages can flow; for one host's share, once its own daemons answer.

    A host cannot wait for the others, or none could be started first.
    """
    if not testbed.is_all_local:
        wait_for(testbed, meanwhile, lambda: _silent(testbed))
        return
    with testbed.operator() as operator:
        wait_for(testbed, meanwhile, lambda: [h for h in check(testbed, operator) if h.problems])


def _silent(testbed: Testbed) -> list[Health]:
    silent = [daemon for daemon in testbed.daemons if not answers(daemon.config)]
    return [of_silent(testbed, daemon) for daemon in silent]


def wait_for(
    testbed: Testbed, meanwhile: Callable[[], None], awaited: Callable[[], list[Health]]
) -> None:
    """When it takes long, says once each thing that it is waiting for."""
    began_s, told = time.monotonic(), set()
    while waiting := awaited():
        meanwhile()
        for health in waiting:
            if health.status and health.status.counters.get(FAILURES):  # Waiting would not help.
                raise InputError(f"{health.daemon.peer.name}: {health.problems[0]}")
        if any(health.compiling for health in waiting):  # The others may get no processor now.
            began_s = time.monotonic()
            if COMPILING not in told:
                told.add(COMPILING)
                note(COMPILING)
        waited_s = time.monotonic() - began_s - len(testbed.daemons)  # Each may take a second.
        who, why = waiting[0].daemon.peer.name, waiting[0].problems[0]
        if waited_s > _START_PATIENCE_S:
            raise OrbitmixError(f"the testbed did not get ready: {who}: {why}")
        if waited_s > _EXPLAIN_AFTER_S:
            for health in waiting:
                if (problem := health.problems[0]) not in told:
                    told.add(problem)
                    note(f"still waiting for {health.daemon.peer.name}: {problem}")
        time.sleep(0.25)
