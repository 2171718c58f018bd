"""Asks every daemon of a testbed how it is doing."""

import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import msgspec

from orbitmix.protocol import STATUS, Nothing, Status
from orbitmix.settings import MAX_SKEW_S
from orbitmix.transport import BlockingCaller, OtherVersion, UnknownHost

from ..testbed import Daemon, Testbed

_PATIENCE_S = 2.0
_LAST_LINE_BYTES = 8192
_MOVED = (
    "its folder has been moved or removed since `up` started it; put it back, or run `down` and "
    "`up` to go on without it"
)
COMPILING = "compiling, which can take minutes; only the first start after an install does this"


class Health(NamedTuple):
    daemon: Daemon
    status: Status | None
    pid: int | None
    absence: str = "not running"
    """What is known of one that is not `alive`."""
    clash: str = ""
    """Set if it answers in another version of the protocol."""
    moved: bool = False
    """Its folder has been moved or removed since `up` started it."""
    compiling: bool = False

    @property
    def alive(self) -> bool:
        return self.pid is not None or bool(self.clash)

    @property
    def problems(self) -> list[str]:
        if self.moved:
            return [_MOVED]
        if self.status:
            return self.status.problems
        if self.compiling:
            return [COMPILING]
        return [self.clash or ("does not answer" if self.alive else self.absence)]


def check(testbed: Testbed, operator: BlockingCaller) -> list[Health]:
    moved = {daemon.peer: daemon for daemon in testbed.moved()}
    everyone = ({daemon.peer: daemon for daemon in testbed.everyone} | moved).values()
    pids = {daemon.peer: daemon.local_pid for daemon in everyone}
    here = {daemon.peer for daemon in testbed.daemons} - moved.keys()
    # There is no point in waiting for one that would run from this folder and does not.
    asked = [peer for peer, pid in pids.items() if pid is not None or peer not in here]
    began_s = time.monotonic()
    results = operator.call_each(asked, STATUS, Nothing(), _PATIENCE_S)
    statuses, took_s = dict(zip(asked, results, strict=True)), time.monotonic() - began_s
    report = []
    for daemon in everyone:
        peer, (host, port) = daemon.peer, daemon.peer.address
        if isinstance(status := statuses.get(peer), Status):
            report.append(Health(daemon, status, status.pid))
        elif isinstance(status, OtherVersion):
            clash = str(status).removeprefix(f"{peer.name} ")  # So that all share one line.
            report.append(Health(daemon, None, pids[peer], clash=clash))
        elif peer in here:
            report.append(of_silent(testbed, daemon))
        elif isinstance(status, UnknownHost):
            report.append(Health(daemon, None, None, str(status)))
        else:
            report.append(Health(daemon, None, None, f"no answer from port {port} of {host}"))
    report = [health._replace(moved=health.daemon.peer in moved) for health in report]
    return blame_clocks(report, time.time(), took_s)


def of_silent(testbed: Testbed, daemon: Daemon) -> Health:
    """Of a daemon that runs from here and does not answer.

    One that gives up says why in its last line, which unlike the others is not JSON. One that
    compiles says so, and logs next when it has started.
    """
    last, pid = _last_line(testbed.log(daemon)), daemon.local_pid
    if last.startswith("orbitmix: ") and pid is None:
        return Health(daemon, None, pid, f"not running: {last.removeprefix('orbitmix: ')}")
    return Health(daemon, None, pid, compiling=pid is not None and '"event": "compiling"' in last)


def _last_line(log: Path) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - _LAST_LINE_BYTES, 0))
            return file.read().decode(errors="replace").rstrip().rpartition("\n")[2]
    except OSError:
        return ""


def mean_delays_s(report: list[Health]) -> dict[int, float]:
    """This epoch's mixes, by the first authority that has published them."""
    return next(filter(None, (h.status.mean_delays_s for h in report if h.status)), {})


def chains(report: list[Health]) -> list[tuple[int, ...]]:
    """Likewise."""
    return next(filter(None, (h.status.chains for h in report if h.status)), [])


def network_time_s(report: list[Health], own_s: float) -> float:
    """The time by most clocks, our own among them."""
    return median([own_s, *(h.status.now_s for h in report if h.status and h.status.now_s)])


def blame_clocks(report: list[Health], own_s: float, took_s: float) -> list[Health]:
    """Says whose clock is off, of clocks that were read within `took_s` of one another.

    That replaces the daemon's own account of its problems, which blames others.
    """
    agreed_s, blamed = network_time_s(report, own_s), []
    for health in report:
        status = health.status
        if status and status.now_s and abs(off_s := status.now_s - agreed_s) > MAX_SKEW_S + took_s:
            finding = (
                f"its clock is {abs(off_s):.0f} s {'ahead of' if off_s > 0 else 'behind'} most "
                f"others; clocks must agree to within {MAX_SKEW_S:g} s"
            )
            if status.problems:
                status = msgspec.structs.replace(status, problems=[finding])
            else:
                status = msgspec.structs.replace(status, alarms=[finding, *status.alarms])
        blamed.append(health._replace(status=status))
    return blamed
