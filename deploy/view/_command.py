"""`view`."""

import contextlib
import signal
from pathlib import Path

import click

from orbitmix.cli.options import folder_argument

from ..supervisor import stop_on_signals
from ..testbed import Testbed
from ._server import LOOPBACK, serve_page


@click.command()
@folder_argument
@click.option("--port", type=click.IntRange(0, 65_535), metavar="N", help="0 takes any free one.")
@click.option(
    "--listen", default=LOOPBACK, metavar="IPV4", help="In a container, 0.0.0.0; else leave it."
)
def view(folder: Path, port: int | None, listen: str) -> None:
    """Serve the live page of a testbed that runs in containers or on other hosts.

    `orbitmix up` serves the same page by itself. It is read-only, and on loopback.

    \b
    Examples:
      orbitmix view net
      orbitmix view net --port 8080
    """
    testbed = Testbed(folder)
    testbed.operator().close()  # Without the operator's key, say so now and not in the browser.
    stop_on_signals()
    with contextlib.suppress(KeyboardInterrupt), serve_page(testbed, port, listen) as address:
        click.echo(f"Live page: {address}")
        while True:
            signal.pause()
