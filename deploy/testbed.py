"""A testbed's folder, as its operator sees it."""

import contextlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import msgspec

from orbitmix.errors import InputError
from orbitmix.plugins import NETWORK_KINDS
from orbitmix.settings import (
    CONFIG_FILE,
    LOCK_FILE,
    ROSTER_FILE,
    SECRET_FILE,
    SETTINGS_FILE,
    TRACKS_FILE,
    Role,
    Secrets,
    convert,
    read_config_file,
    read_roster,
    read_settings,
    read_toml,
)
from orbitmix.storage import StorageError, locks, named, write_whole
from orbitmix.transport import BlockingCaller, Peer

DAEMONS = "daemons"
USERS = "users"
OPERATOR_FILE = "operator.key"
UP_LOCK_FILE = "up.lock"
_STARTED_FILE = "up.json"
ELEMENTS_FILE = "elements.txt"
LINKS_FILE = "links.txt"
CLIENTS_FILE = "clients.toml"
COMPOSE_FILE = "compose.yaml"
PUBLIC_MODE = 0o644
MAX_PROVIDERS = 1000


class RemoteClient(msgspec.Struct, frozen=True):
    name: str
    host: str
    port: int
    key: bytes


class RemoteClients(msgspec.Struct, frozen=True, kw_only=True):
    """The client daemons that run elsewhere. The roster is public, so it lists no users."""

    format: Literal[1] = 1
    clients: list[RemoteClient] = []


class _Started(msgspec.Struct, frozen=True):
    role: Role
    name: str
    folder: str
    """From the testbed's folder."""
    peer: Peer
    ports: list[int]


@dataclass(frozen=True)
class Daemon:
    role: Role
    name: str
    folder: Path
    peer: Peer
    ports: Sequence[int]

    @property
    def config(self) -> Path:
        return self.folder / CONFIG_FILE

    @property
    def local_pid(self) -> int | None:
        """Its process, if it runs from this folder."""
        return locks.holder(self.folder / LOCK_FILE)


class Testbed:
    __test__ = False  # Not a class of tests, whatever pytest makes of the name.

    def __init__(self, folder: Path) -> None:
        if not (folder / ROSTER_FILE).is_file():
            raise InputError(f"{folder} is not a testbed; `orbitmix init` makes one")
        self.folder = folder.absolute()
        self.roster = read_roster(folder / ROSTER_FILE)
        self.settings = read_settings(folder)

    @property
    def lock(self) -> Path:
        return self.folder / UP_LOCK_FILE

    def move_to(self, folder: Path) -> None:
        """After the folder was renamed."""
        self.folder = folder
        for cached in "everyone", "daemons":
            vars(self).pop(cached, None)

    def home(self, user: str) -> Path:
        return named(self.folder / USERS, user)

    def per_process(self, role: Role) -> int:
        """How many daemons of a role may share a process."""
        return (self.settings.testbed.per_process or 1) if role in ("provider", "client") else 1

    def log(self, daemon: Daemon) -> Path:
        if self.per_process(daemon.role) > 1:
            return self.folder / "logs" / f"{daemon.role}s.log"
        return named(self.folder / "logs", f"{daemon.role}-{daemon.name}.log")

    @cached_property
    def daemons(self) -> list[Daemon]:
        """Those that run from this folder: all of them, unless the testbed is spread out."""
        return [daemon for daemon in self.everyone if daemon.folder.is_dir()]

    @cached_property
    def everyone(self) -> list[Daemon]:
        found = [
            Daemon(
                member.role,
                member.name,
                named(self.folder / DAEMONS, member.name),
                member.peer,
                range(member.port, member.port + 1 + member.node_count),
            )
            for member in self.roster.members
        ]
        for path in sorted((self.folder / USERS).glob(f"*/{CONFIG_FILE}")):
            user = read_config_file(path)
            if user.port:
                key = Secrets.read(path.with_name(SECRET_FILE)).control_key
                peer = Peer(f"client {user.name}", (user.listen, user.port), key)
                found.append(Daemon("client", user.name, path.parent, peer, [user.port]))
        if (path := self.folder / CLIENTS_FILE).exists():
            for client in convert(read_toml(path), RemoteClients, str(path)).clients:
                peer = Peer(f"client {client.name}", (client.host, client.port), client.key)
                if all(peer.key != daemon.peer.key for daemon in found):
                    home = self.home(client.name)
                    found.append(Daemon("client", client.name, home, peer, [client.port]))
        return found

    def note_started(self) -> None:
        """For `moved`. A user is otherwise known only by a home that is in its place."""
        started = [
            _Started(d.role, d.name, os.path.relpath(d.folder, self.folder), d.peer, list(d.ports))
            for d in self.daemons
        ]
        with contextlib.suppress(StorageError):  # It must start on a full disk too.
            write_whole(
                self.folder / _STARTED_FILE, json.dumps(msgspec.to_builtins(started)).encode()
            )

    def moved(self) -> list[Daemon]:
        """Those that `up` is running, and whose folders are no longer where they were."""
        if locks.holder(self.lock) is None:
            return []
        try:
            listed = json.loads((self.folder / _STARTED_FILE).read_bytes())
            started = msgspec.convert(listed, list[_Started])
        except (OSError, ValueError, msgspec.DecodeError):  # As when an earlier release runs it.
            return []
        daemons = [Daemon(s.role, s.name, self.folder / s.folder, s.peer, s.ports) for s in started]
        return [daemon for daemon in daemons if not daemon.config.exists()]

    @property
    def is_all_local(self) -> bool:
        """False for one host's share of a testbed, and for its operator's folder."""
        return self.daemons == self.everyone and (self.folder / OPERATOR_FILE).exists()

    @property
    def public_files(self) -> list[Path]:
        names = SETTINGS_FILE, ROSTER_FILE, ELEMENTS_FILE, LINKS_FILE, TRACKS_FILE
        paths = (self.folder / name for name in names)
        code = (self.folder / kind.file_name for kind in NETWORK_KINDS)
        return [path for path in (*paths, *code) if path.exists()]

    def check_runs_here(self) -> None:
        if not self.daemons:
            raise InputError(f"no daemon runs from {self.folder}: {self._where_they_run()}")

    def _where_they_run(self) -> str:
        if (self.folder / COMPOSE_FILE).exists():
            return "use `docker compose` there, and its service `operator`"
        return "the operator's folder looks on, and each folder in its hosts/ runs a share"

    def operator(self) -> BlockingCaller:
        """A caller that daemons report to and take orders from."""
        if not (self.folder / OPERATOR_FILE).exists():
            raise InputError(f"{self.folder} has no {OPERATOR_FILE}: {self._where_they_run()}")
        secret = Secrets.read(self.folder / OPERATOR_FILE).control
        return BlockingCaller(secret, *(member.peer for member in self.roster.members))
