"""Moves the daemons of a new testbed off this machine's loopback, each with its own secret."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from orbitmix.settings import CONFIG_FILE, ROSTER_FILE, read_config_file, to_toml
from orbitmix.storage import write_whole

from ..testbed import (
    CLIENTS_FILE,
    DAEMONS,
    PUBLIC_MODE,
    USERS,
    Daemon,
    RemoteClient,
    RemoteClients,
    Testbed,
)


class Place(NamedTuple):
    host: str
    """Where its peers find a daemon."""
    listen: str
    folder: Path
    network: str
    """The way from `folder` to the settings and the roster."""


def relocate(testbed: Testbed, place_of: Callable[[Daemon], Place]) -> None:
    """Leaves the testbed's own folder with the public files, and what only the operator needs."""
    member_hosts, clients = {}, []
    for daemon in testbed.daemons:
        place = place_of(daemon)
        config = replace(
            read_config_file(daemon.config), listen=place.listen, network=place.network
        )
        place.folder.parent.mkdir(parents=True, exist_ok=True)
        daemon.folder.rename(place.folder)
        write_whole(place.folder / CONFIG_FILE, to_toml(config).encode())
        if daemon.role == "client":
            clients.append(RemoteClient(daemon.name, place.host, daemon.ports[0], daemon.peer.key))
        else:
            member_hosts[daemon.name] = place.host
    members = [replace(each, host=member_hosts[each.name]) for each in testbed.roster.members]
    roster = replace(testbed.roster, members=members)
    write_whole(testbed.folder / ROSTER_FILE, roster.to_json(), PUBLIC_MODE)
    write_whole(testbed.folder / CLIENTS_FILE, to_toml(RemoteClients(clients=clients)).encode())
    for emptied in testbed.folder / DAEMONS, testbed.folder / USERS:
        if emptied.exists():
            emptied.rmdir()
