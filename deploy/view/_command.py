"""`view`."""

import contextlib
import time
from pathlib import Path
from urllib.parse import urlsplit

import click

from orbitmix.cli.options import folder_argument
from orbitmix.errors import OrbitmixError

from ..run.supervisor import stop_on_signals
from ..testbed import Testbed
from ._server import LOOPBACK, find_page, serve_page


@click.command()
@folder_argument
@click.option("--port", type=click.IntRange(0, 65_535), metavar="N", help="0 takes any free one.")
@click.option(
    "--listen", default=LOOPBACK, metavar="IPV4", help="In a container, 0.0.0.0; else leave it."
)
def view(folder: Path, port: int | None, listen: str) -> None:
    """Serve the live page of a testbed that runs in containers or on other hosts.

    `orbitmix up` serves the same page by itself, and then this only prints its address. The page
    is read-only, and on loopback.

    \b
    Examples:
      orbitmix view net
      orbitmix view net --port 8080
    """
    testbed = Testbed(folder)
    testbed.operator().close()  # Without the operator's key, say so now and not in the browser.
    if port != 0 and listen == LOOPBACK and (address := find_page(testbed, port)):
        click.echo(f"Live page: {address}")
        return
    stop_on_signals()
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            with serve_page(testbed, port, listen) as address:
                click.echo(f"Live page: {address}")
                testbed, port = await_change(testbed), urlsplit(address).port


def await_change(testbed: Testbed, every_s: float = 2.0) -> Testbed:
    """The testbed in the same folder, once it has been made anew or has other settings."""
    while True:
        time.sleep(every_s)
        with contextlib.suppress(OrbitmixError, OSError):  # It may be gone, or half made.
            now = Testbed(testbed.folder)
            if (now.roster, now.settings) != (testbed.roster, testbed.settings):
                now.operator().close()
                return now
