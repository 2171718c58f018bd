"""Asks every daemon of a testbed how it is doing."""

import time
from collections.abc import Callable
from typing import NamedTuple

from orbitmix.errors import OrbitmixError
from orbitmix.protocol import STATUS, Nothing, Status
from orbitmix.transport import BlockingCaller

from .testbed import Daemon, Testbed

_PATIENCE_S = 2.0
_START_PATIENCE_S = 180.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Health(NamedTuple):
    daemon: Daemon
    status: Status | None
    pid: int | None

    @property
    def alive(self) -> bool:
        return self.pid is not None

    @property
    def problems(self) -> list[str]:
        if self.status:
            return self.status.problems
        return ["does not answer" if self.alive else "not running"]


def check(testbed: Testbed, operator: BlockingCaller) -> list[Health]:
    pids = {daemon.peer: daemon.local_pid for daemon in testbed.daemons}
    # There is no point in waiting for one that would run from this folder and does not.
    peers = [peer for peer, pid in pids.items() if pid or peer.address[0] not in _LOOPBACK]
    answers = dict(
        zip(peers, operator.call_each(peers, STATUS, Nothing(), _PATIENCE_S), strict=True)
    )
    return [
        Health(daemon, status, status.pid)
        if isinstance(status := answers.get(daemon.peer), Status)
        else Health(daemon, None, pids[daemon.peer])
        for daemon in testbed.daemons
    ]


def await_ready(testbed: Testbed, meanwhile: Callable[[], None]) -> None:
    """Returns once messages can flow."""
    deadline_s = time.monotonic() + _START_PATIENCE_S + len(testbed.daemons)
    with testbed.operator() as operator:
        while waiting := [health for health in check(testbed, operator) if health.problems]:
            meanwhile()
            if time.monotonic() > deadline_s:
                who, why = waiting[0].daemon.peer.name, waiting[0].problems[0]
                raise OrbitmixError(f"the testbed did not get ready: {who}: {why}")
            time.sleep(0.25)
