"""`init`, `up` and `down`."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import psutil

from orbitmix.cli.options import folder_argument, set_option
from orbitmix.cli.terminal import note, report
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.plugins import anchored
from orbitmix.settings import (
    DESIGNS,
    LOCK_FILE,
    Settings,
    make_settings,
    parse_assignments,
    read_toml,
    with_design,
)
from orbitmix.storage import locks
from orbitmix.words import counted

from . import _ports as ports
from ._hosts import host_folder, parse_hosts, spread
from .health import await_ready
from .supervisor import ORBITMIX, Supervisor, error_in_log, stop_on_signals, supervise
from .testbed import DAEMONS, MAX_PROVIDERS, UP_LOCK_FILE, Testbed

_TEND_EVERY_S = 0.1
_STOP_PATIENCE_S = 15.0


design_option = click.option(
    "--design",
    type=click.Choice(list(DESIGNS)),
    help="rounds: fixed chains and timed rounds. paper: Poisson mixing and Loopix's cover.",
)


def chosen_settings(
    constellation: str | None,
    assignments: tuple[str, ...],
    path: Path | None = None,
    design: str | None = None,
) -> Settings:
    named = {"constellation": {"source": constellation}} if constellation is not None else {}
    from_file = anchored(read_toml(path), path.parent) if path else {}
    return make_settings(*with_design(design, from_file, named, parse_assignments(assignments)))


def network_options(command: Callable[..., None]) -> Callable[..., None]:
    """What describes a network, for `init` and `simulate`."""
    options = (
        click.argument("constellation", required=False),
        click.option(
            "--users",
            default="alice,bob",
            show_default=True,
            callback=lambda _, __, text: [name.strip() for name in text.split(",") if name.strip()],
            help="Names, comma-separated.",
        ),
        click.option(
            "--providers", type=click.IntRange(1, MAX_PROVIDERS), metavar="N", help="How many."
        ),
        click.option(
            "--settings", "path", type=Path, metavar="FILE", help="Start from this settings file."
        ),
        design_option,
        set_option,
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@folder_argument
@network_options
@click.option("--compose", is_flag=True, help="Write DIR/compose.yaml, a container a daemon.")
@click.option("--hosts", metavar="A,B,...", help="Write a folder for each of these machines.")
@click.option(
    "--port", type=click.IntRange(1024, 65_535), metavar="N", help="Use the ports from N on."
)
def init(
    folder: Path,
    constellation: str | None,
    users: list[str],
    providers: int | None,
    path: Path | None,
    design: str | None,
    assignments: tuple[str, ...],
    compose: bool,
    hosts: str | None,
    port: int | None,
) -> None:
    """Write the settings and keys of a new testbed.

    CONSTELLATION is an element-set file or a preset, by default oneweb. User NAME's home is
    DIR/users/NAME.

    \b
    Examples:
      orbitmix init net
      orbitmix init net iridium --users ann,ben,cy --providers 3 --set links.loss=0.015
      orbitmix init net --compose
      orbitmix init net --hosts a.example,b.example,2001:db8::c --port 20000
    """
    from ._compose import write_compose
    from ._create import create_testbed  # The other commands here need no SciPy.

    if compose and hosts is not None:
        raise InputError("give --compose or --hosts, not both")
    machines = parse_hosts(hosts) if hosts is not None else []
    settings = chosen_settings(constellation, assignments, path, design)
    if len(machines) > 2 and settings.testbed.mix_hosts is None:
        one_each = f"testbed.mix_hosts={len(machines)}"
        settings = chosen_settings(constellation, (*assignments, one_each), path, design)
    first = port or (ports.FIRST if compose else None)
    reserve = partial(ports.starting_at, first) if first else ports.reserve
    place = write_compose if compose else partial(spread, machines) if machines else None
    testbed = create_testbed(folder, settings, users, providers, reserve, place)
    roster = testbed.roster
    satellites = counted(len(roster.satellites), "satellite")
    sites = counted(len(roster.provider_nodes), "provider")
    report(f"{folder}: {satellites} and {sites}; users: {', '.join(users) or 'none'}")
    if leak := settings.traffic.gives_away:
        note(f"warning: {leak}")
    for host in machines:
        report(_share_of(host, testbed))
    if machines and settings.provider.registration == "open":
        note("anyone who reaches a provider can make a mailbox; see provider.registration")
    if machines and settings.testbed.metrics and not settings.testbed.metrics_token:
        note(
            "anyone who reaches a daemon can tell its real packets from cover by its "
            "metrics; see testbed.metrics_token"
        )


def _share_of(host: str, testbed: Testbed) -> str:
    """What runs there, and the ports that its firewall has to let through."""
    shares = [
        f"{daemon.name} (UDP {daemon.ports[0]}{f'-{daemon.ports[-1]}' if daemon.ports[1:] else ''})"
        for daemon in testbed.everyone
        if daemon.peer.address[0] == host
    ]
    return f"{host_folder(testbed, host)}: {', '.join(shares)}"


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
    from .view import page_address, serve_page  # The other commands here need no HTTP.

    testbed = Testbed(folder)
    testbed.check_runs_here()
    if detach:
        _detach(testbed)
        report(f"{folder} is up")
        if testbed.is_whole:
            report(f"Live page: {page_address(testbed)}")
        return
    os.chdir(testbed.folder)  # The working folder goes along when it is renamed.
    with (
        contextlib.suppress(KeyboardInterrupt),
        supervise(testbed) as supervisor,
        serve_page(testbed) if testbed.is_whole else contextlib.nullcontext() as address,
    ):
        note(f"starting {counted(len(testbed.daemons), 'daemon')}")
        await_ready(testbed, lambda: _tend(supervisor, starting=True))
        report(f"{folder} is up; Ctrl-C stops it")
        if address:
            report(f"Live page: {address}")
        while True:
            _tend(supervisor)
            time.sleep(_TEND_EVERY_S)


def _tend(supervisor: Supervisor, starting: bool = False) -> None:
    with contextlib.suppress(OSError):
        supervisor.follow(Path.cwd())
    supervisor.tend(starting)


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
