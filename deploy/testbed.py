"""A testbed's folder, as its operator sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from orbitmix import locks
from orbitmix.errors import InputError
from orbitmix.settings import (
    CONFIG_FILE,
    LOCK_FILE,
    ROSTER_FILE,
    SECRET_FILE,
    Role,
    Secrets,
    read_config_file,
    read_roster,
    read_settings,
)
from orbitmix.transport import BlockingCaller, Peer

DAEMONS = "daemons"
USERS = "users"
OPERATOR_FILE = "operator.key"
UP_LOCK_FILE = "up.lock"
MAX_PROVIDERS = 1000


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
        self.lock = self.folder / UP_LOCK_FILE

    def home(self, user: str) -> Path:
        return self.folder / USERS / user

    def log(self, daemon: Daemon) -> Path:
        return self.folder / "logs" / f"{daemon.role}-{daemon.name}.log"

    @cached_property
    def daemons(self) -> list[Daemon]:
        found = [
            Daemon(
                member.role,
                member.name,
                self.folder / DAEMONS / member.name,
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
        return found

    def operator(self) -> BlockingCaller:
        """A caller that daemons report to and take orders from."""
        secret = Secrets.read(self.folder / OPERATOR_FILE).control
        return BlockingCaller(secret, self.roster.members[0].peer)
