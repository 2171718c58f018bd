"""`health`: whether one daemon answers, asked from its own machine and with no operator's key."""

import http.client
from pathlib import Path

import click

from orbitmix.errors import OrbitmixError
from orbitmix.settings import LOCK_FILE, load_config, read_config_file
from orbitmix.storage import locks

_PATIENCE_S = 5.0
_FROM_WITHIN = {"0.0.0.0": "127.0.0.1", "::": "127.0.0.1"}


@click.command()
@click.option("--config", "path", required=True, type=Path, metavar="FILE", help="Its settings.")
def health(path: Path) -> None:
    """Exit 0 if the daemon of FILE answers on this machine, as a container's health check.

    It passes while the daemon waits for others, so that they can start in any order. `status`
    says whether messages can flow.

    \b
    Example:
      orbitmix health --config net/daemons/mixnode-1/config.toml
    """
    if not answers(path):
        raise OrbitmixError(f"the daemon of {path} does not answer")
    click.echo("alive")


def answers(path: Path) -> bool:
    """Its event loop accepts scrapes. Of one that serves none, we know only that it runs."""
    config = load_config(path, read_config_file(path).role)
    if locks.holder(config.folder / LOCK_FILE) is None:
        return False
    if not (config.port and config.settings.testbed.metrics):
        return True
    host = _FROM_WITHIN.get(config.own.listen, config.own.listen)
    connection = http.client.HTTPConnection(host, config.port, timeout=_PATIENCE_S)
    try:
        connection.request("GET", "/metrics")
        response = connection.getresponse()
        guarded = "orbitmix" in response.getheader("WWW-Authenticate", "")
        return guarded or b"orbitmix_" in response.read()
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()
