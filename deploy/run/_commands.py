"""`up` and `down`."""

import contextlib
import os
import subprocess
import time
from pathlib import Path

import click
import psutil

from orbitmix.cli.options import folder_argument
from orbitmix.cli.terminal import note, report
from orbitmix.errors import OrbitmixError
from orbitmix.settings import (
    LOCK_FILE,
)
from orbitmix.storage import locks
from orbitmix.words import counted

from ..testbed import DAEMONS, UP_LOCK_FILE, Testbed
from .readiness import await_ready
from .supervisor import ORBITMIX, Supervisor, error_in_log, stop_on_signals, supervise

_POLL_EVERY_S = 0.1
_STOP_PATIENCE_S = 15.0


@click.command()
@folder_argument
@click.option(
    "--detach", is_flag=True, help="Run in the background; return once messages can flow."
)
def up(folder: Path, detach: bool) -> None:
    """Run every daemon of a testbed, and restart any that dies.

    It prints the address of the testbed's live page. Logs are in DIR/logs. One host's folder runs
    that host's daemons, waits for no other, and has no page.

    \b
    Examples:
      orbitmix up net
      orbitmix up net --detach
    """
    from ..view import page_address, serve_page  # The other commands here need no HTTP.

    testbed = Testbed(folder)
    testbed.check_runs_here()
    testbed.roster.refuse_if_simulated()
    if detach:
        _detach(testbed)
        report(f"{folder} is up")
        if testbed.is_all_local:
            report(f"Live page: {page_address(testbed)}")
        return
    os.chdir(testbed.folder)  # The working folder goes along when it is renamed.
    with (
        contextlib.suppress(KeyboardInterrupt),
        supervise(testbed) as supervisor,
        serve_page(testbed) if testbed.is_all_local else contextlib.nullcontext() as address,
    ):
        note(f"starting {counted(len(testbed.daemons), 'daemon')}")
        await_ready(testbed, lambda: _poll(supervisor, starting=True))
        report(f"{folder} is up; Ctrl-C stops it")
        if address:
            report(f"Live page: {address}")
        while True:
            _poll(supervisor)
            time.sleep(_POLL_EVERY_S)


def _poll(supervisor: Supervisor, starting: bool = False) -> None:
    with contextlib.suppress(OSError):
        supervisor.follow(Path.cwd())
    supervisor.poll(starting)


def _detach(testbed: Testbed) -> None:
    if locks.holder(testbed.lock) is not None:
        raise OrbitmixError(f"{testbed.folder} is already up")
    log = testbed.folder / "logs" / "up.log"
    log.parent.mkdir(exist_ok=True)
    stop_on_signals()
    with log.open("wb") as file:
        supervisor = subprocess.Popen(
            [*ORBITMIX, "up", str(testbed.folder)],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )

    def check_on_it() -> None:
        if not log.exists():
            raise OrbitmixError(f"{testbed.folder} was moved or removed while it was starting")
        if (code := supervisor.poll()) is not None:
            raise error_in_log(log, code)

    try:
        await_ready(testbed, check_on_it)
    except BaseException:
        supervisor.terminate()
        supervisor.wait()
        raise


@click.command()
@folder_argument
def down(folder: Path) -> None:
    """Stop a testbed's daemons. Mail, queues and emulated time are kept for the next `up`.

    \b
    Example:
      orbitmix down net
    """
    # From the locks alone, so that a testbed whose settings were broken meanwhile still stops.
    if not (folder / DAEMONS).is_dir():
        Testbed(folder).check_runs_here()
    stopped = _stop([folder / UP_LOCK_FILE]) + _stop(list(folder.glob(f"*/*/{LOCK_FILE}")))
    for path in folder.glob(f"*/*/{LOCK_FILE}"):
        if locks.holder(path) is not None:
            raise OrbitmixError(
                f"{path.parent} is run by a process that cannot be stopped from here, "
                "as in a container or by another user"
            )
    report(f"{folder} is down" if stopped else f"{folder} was not up")


def _stop(held: list[Path]) -> int:
    """Ends the processes that hold these locks, and gives how many there were."""
    processes = set()
    for path in held:
        with contextlib.suppress(psutil.Error):
            # A holder in a container wrote an id that means another process here.
            if (pid := locks.holder(path)) and _has_open(process := psutil.Process(pid), path):
                processes.add(process)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    deadline_s = time.monotonic() + _STOP_PATIENCE_S
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                if time.monotonic() > deadline_s:
                    process.kill()
                time.sleep(0.02)
    return len(processes)


def _has_open(process: psutil.Process, path: Path) -> bool:
    for file in process.open_files():
        with contextlib.suppress(OSError):
            if path.samefile(file.path):
                return True
    return False
