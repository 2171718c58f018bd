"""`init`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from orbitmix.cli.options import folder_argument, set_option
from orbitmix.cli.terminal import note, report
from orbitmix.errors import InputError
from orbitmix.words import counted

from .. import ports
from ..testbed import MAX_PROVIDERS, Testbed
from ._compose import write_compose
from ._hosts import host_folder, parse_hosts, spread
from .settings import chosen_settings, design_option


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
@click.option("--compose", is_flag=True, help="Write DIR/compose.yaml, to run in containers.")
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
    from .folder import create_testbed  # So that `--help` needs no SciPy.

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
