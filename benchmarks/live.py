"""Real testbeds for the benchmarks that need one."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from orbitmix.deploy.create.folder import create_testbed
from orbitmix.deploy.monitor.health import check
from orbitmix.deploy.run.readiness import await_ready
from orbitmix.deploy.run.supervisor import ORBITMIX, supervise
from orbitmix.deploy.testbed import Testbed
from orbitmix.settings import make_settings, parse_assignments


def oneweb() -> str:
    """The paper's 631 satellites if their elements are at hand, and else the preset's 648."""
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("ORBITMIX_DATA", default)) / "oneweb-631.tle"
    return str(path) if path.exists() else "oneweb"


@contextlib.contextmanager
def new_testbed(
    constellation: str,
    assignments: Sequence[str],
    providers: int | None = None,
    users: Sequence[str] = ("alice", "bob"),
) -> Iterator[Testbed]:
    named = {"constellation": {"source": constellation}}
    settings = make_settings(named, parse_assignments(assignments))
    with tempfile.TemporaryDirectory(prefix="orbitmix-bench-") as folder:
        yield create_testbed(Path(folder), settings, users, providers)


@contextlib.contextmanager
def running(testbed: Testbed) -> Iterator[None]:
    with supervise(testbed) as supervisor:
        await_ready(testbed, lambda: supervisor.poll(starting=True))
        yield


@contextlib.contextmanager
def up(testbed: Testbed, *prefix: str) -> Iterator[None]:
    """As a user runs it, with a supervisor of its own. `prefix` goes before each command."""

    def command(*words: str) -> None:
        whole = [*prefix, *ORBITMIX, *words, testbed.folder]
        subprocess.run(whole, check=True, stdout=subprocess.DEVNULL)

    command("up", "--detach")
    try:
        yield
    finally:
        command("down")


def stolen_s() -> float:
    """The processor time that a virtual machine's host has kept from it so far."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def totals(testbed: Testbed) -> dict[str, int]:
    """Each counter summed over all daemons, and as `role.counter` over those of a role."""
    summed: dict[str, int] = {}
    with testbed.operator() as operator:
        for health in check(testbed, operator):
            if health.status is None:
                raise RuntimeError(f"{health.daemon.peer.name} does not answer")
            for name, count in health.status.counters.items():
                for key in name, f"{health.daemon.role}.{name}":
                    summed[key] = summed.get(key, 0) + count
    return summed
