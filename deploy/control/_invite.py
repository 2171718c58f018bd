"""`invite`."""

import secrets
from pathlib import Path

import click

from orbitmix.cli.options import folder_argument
from orbitmix.cli.terminal import note
from orbitmix.protocol import INVITATION_BYTES, INVITE, Invitation

from ..testbed import Testbed
from ._operator import as_operator

_DAY_S = 86_400


@click.command()
@folder_argument
@click.option("--provider", metavar="NAME", help="Where the mailbox will be. [default: the first]")
@click.option(
    "--days", type=click.IntRange(1, 3650), default=7, show_default=True, help="How long it lasts."
)
def invite(folder: Path, provider: str | None, days: int) -> None:
    """Print a code that lets one user make a mailbox.

    It is for a provider that has provider.registration = "invited", and is running.

    \b
    Example:
      orbitmix identity create --home carol --network net --invitation "$(orbitmix invite net)"
    """
    testbed, code = Testbed(folder), secrets.token_bytes(INVITATION_BYTES)
    roster = testbed.roster
    chosen = roster.named("provider", provider) if provider else roster.having("provider")[0]
    with as_operator(testbed) as operator:
        operator.call(chosen.peer, INVITE, Invitation(code, days * _DAY_S))
    click.echo(code.hex())
    note(f"good for one mailbox at {chosen.name}")
