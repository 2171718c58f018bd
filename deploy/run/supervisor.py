"""Runs a testbed's daemons as child processes, and restarts any that dies."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from orbitmix.cli.interrupts import interrupt
from orbitmix.cli.terminal import note
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.settings import SUPERVISOR_VARIABLE, Role, load_config
from orbitmix.storage import locks

from .. import ports
from ..testbed import Daemon, Testbed
from ._upgrade import upgrade_folders, what_is_left

# -P keeps the current folder off the import path: it may hold a user's own files.
ORBITMIX = (sys.executable, "-P", "-m", "orbitmix")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_STOP_PATIENCE_S = 10.0
_MAX_PAUSE_S = 10.0
# In a busy testbed, a mixnode that waits its turn makes hundreds of packets late at once. And if
# processor time runs short, it is better that providers skip slots than that mixes drop packets.
_MANY_DAEMONS, _MANY_PACKETS_PER_S = 20, 200
_NICENESS = {"mixnode": 0, "provider": 7, "client": 7, "emulator": 12, "directory": 12}
_SHARED_NICENESS = 3  # Here too one wait holds up the packets of many.
_MAX_LOG_BYTES = 8 << 20
_BOUND_LOGS_EVERY_S = 5.0


Spawn = Callable[[Sequence[Daemon], Path, int], subprocess.Popen[bytes]]
"""Starts one process for some daemons, with a log and a niceness."""


def _spawn(daemons: Sequence[Daemon], log: Path, niceness: int) -> subprocess.Popen[bytes]:
    configs = [word for daemon in daemons for word in ("--config", str(daemon.config))]
    with log.open("ab") as file:
        process = subprocess.Popen(
            [*ORBITMIX, daemons[0].role, *configs],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | {SUPERVISOR_VARIABLE: str(os.getpid())},
            process_group=0,  # Ctrl-C comes to us alone, and we stop them in good order.
        )
    if niceness:
        with contextlib.suppress(OSError):  # It may have ended already.
            os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + niceness)
    return process


@dataclass
class _Child:
    daemon: Daemon
    process: subprocess.Popen[bytes] | None = None
    start_s: float = 0.0
    pause_s: float = 0.0


class Supervisor:
    def __init__(
        self, testbed: Testbed, spawn: Spawn = _spawn, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._testbed = testbed
        self._spawn = spawn
        self._clock = clock
        self._children = [_Child(daemon) for daemon in testbed.daemons]
        self._bound_logs_s = 0.0
        rate = len(testbed.roster.provider_nodes) * testbed.settings.traffic.rate
        self._busy = len(self._children) > _MANY_DAEMONS or rate > _MANY_PACKETS_PER_S

    def poll(self, starting: bool = False) -> None:
        """Starts whatever is not running. While `starting`, a daemon that gives up is an error."""
        now_s = self._clock()
        for child in self._children:
            if child.process and (code := child.process.poll()) is not None:
                self._note_end(child, code, starting)
                # One that was killed is started at once; one that gives up, ever more slowly.
                child.pause_s = min(2 * child.pause_s + 0.5, _MAX_PAUSE_S) if code > 0 else 0.0
                child.process, child.start_s = None, now_s + child.pause_s
        if now_s >= self._bound_logs_s:
            self._bound_logs_s = now_s + _BOUND_LOGS_EVERY_S
            for log in {self._testbed.log(child.daemon) for child in self._children}:
                with contextlib.suppress(OSError):
                    _bound_log(log)
        for children in self._to_start(now_s):
            with contextlib.suppress(OSError):  # As on a full disk: we try again next time.
                self._start(children)

    def _note_end(self, child: _Child, code: int, starting: bool) -> None:
        who = child.daemon.peer.name
        if starting and code > 0:
            others = sum(each.process is child.process for each in self._children) - 1
            who += f" and {others} more in its process" if others else ""
            raise error_in_log(self._testbed.log(child.daemon), code, f"{who} cannot start: ")
        note(f"{who} ended with status {code}, and is being restarted")

    def _to_start(self, now_s: float) -> Iterator[list[_Child]]:
        """The children of each process that is due."""
        due = defaultdict[Role, list[_Child]](list)
        for child in (child for child in self._children if not child.process):
            # A user may run their client daemon by hand; we take over when that ends.
            with contextlib.suppress(OSError):
                if now_s >= child.start_s and child.daemon.local_pid is None:
                    due[child.daemon.role].append(child)
        for role, children in due.items():
            # After one has given up they start apart, or it would keep the others down with it.
            yield from ([child] for child in children if child.pause_s)
            sound = [child for child in children if not child.pause_s]
            processes = math.ceil(len(sound) / self._testbed.per_process(role))
            yield from (sound[first::processes] for first in range(processes))

    def _start(self, children: list[_Child]) -> None:
        daemons = [child.daemon for child in children]
        niceness = _NICENESS[daemons[0].role] if len(daemons) == 1 else _SHARED_NICENESS
        process = self._spawn(daemons, self._testbed.log(daemons[0]), niceness if self._busy else 0)
        for child in children:
            child.process = process

    def follow(self, folder: Path) -> None:
        """Goes on in `folder`, which is what the testbed's own is called now."""
        if folder != (was := self._testbed.folder):
            self._testbed.move_to(folder)
            for child in self._children:
                moved = folder / child.daemon.folder.relative_to(was)
                child.daemon = replace(child.daemon, folder=moved)

    def stop(self) -> None:
        processes = {child.process for child in self._children if child.process}
        for process in processes:
            process.terminate()
        deadline_s = time.monotonic() + _STOP_PATIENCE_S
        for process in processes:
            try:
                process.wait(max(0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


@contextlib.contextmanager
def supervise(testbed: Testbed) -> Iterator[Supervisor]:
    """Runs the daemons for the length of the block. Any request to stop is a KeyboardInterrupt."""
    with locks.hold(testbed.lock, f"{testbed.folder} is already up"):
        _upgrade(testbed)
        _check(testbed)
        (testbed.folder / "logs").mkdir(exist_ok=True)
        testbed.note_started()
        supervisor = Supervisor(testbed)
        stop_on_signals()
        try:
            supervisor.poll(starting=True)
            yield supervisor
        finally:
            for number in _STOP_SIGNALS:  # A second Ctrl-C must not cut the tidying short.
                signal.signal(number, signal.SIG_IGN)
            supervisor.stop()


def stop_on_signals() -> None:
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As by nohup.
            signal.signal(number, interrupt)


def error_in_log(log: Path, code: int, prefix: str = "") -> OrbitmixError:
    """The error that a command ended with, from the last line it wrote."""
    lines = [f"it ended with status {code}", *log.read_text(errors="replace").splitlines()]
    lines = [line for line in lines if not line.startswith('{"')]  # Others may share the log.
    kind = InputError if code == 2 else OrbitmixError
    return kind(prefix + lines[-1].removeprefix("orbitmix: "))


def _upgrade(testbed: Testbed) -> None:
    if testbed.roster.format == 1:
        if lacking := upgrade_folders([testbed.folder]):
            raise InputError(what_is_left(lacking))
        note("added signing keys to the roster of an earlier orbitmix")


def _check(testbed: Testbed) -> None:
    for daemon in testbed.daemons:
        host = load_config(daemon.config, daemon.role).own.listen
        for port in daemon.ports if daemon.local_pid is None else ():
            if not ports.is_free(host, port):
                raise OrbitmixError(f"UDP port {port}, which {daemon.peer.name} needs, is in use")


def _bound_log(log: Path) -> None:
    if log.exists() and log.stat().st_size > _MAX_LOG_BYTES:
        log.with_suffix(".old").write_bytes(log.read_bytes())
        os.truncate(log, 0)
