"""One daemon's folder: its own config.toml and secret key, and the network files they lead to."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from orbitmix.errors import InputError, quoted
from orbitmix.noise import StaticKey
from orbitmix.packet import Geometry
from orbitmix.plugins import SENDER_KINDS, anchored, shown
from orbitmix.storage import write_whole

from ._files import convert, make_settings, read_toml, to_toml
from ._keys import Secrets
from ._public import PublicSettings
from ._roster import Member, Role, Roster, read_roster
from ._schema import Settings

CONFIG_FILE = "config.toml"
SECRET_FILE = "secret.key"
SETTINGS_FILE = "settings.toml"
ROSTER_FILE = "roster.json"
TRACKS_FILE = "tracks.csv"
LOCK_FILE = "daemon.lock"
SUPERVISOR_VARIABLE = "ORBITMIX_SUPERVISOR"
"""Tells a daemon the id of the process that it should not outlive."""


class ConfigFile(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    format: Literal[1] = 1
    role: Role
    """`emulator`, `directory`, `mixnode`, `provider` or `client`."""
    name: str
    """Its name in the roster, or the user's."""
    network: str = "../.."
    """The folder of the network's settings and roster, relative to this file's."""
    listen: str = "127.0.0.1"
    """The address to bind."""
    port: Annotated[int, msgspec.Meta(ge=1, le=65_535)] | None = None
    """A client's control port. `up` runs the clients that have one."""
    provider: str | None = None
    """A client's provider."""
    mailboxes: list[bytes] | None = None
    """The mailboxes that a provider has from the start."""
    settings: dict[str, Any] | None = None
    """Overrides for this daemon alone, such as `routing = "client"` under `[settings.client]`."""
    trust_code: bool | None = None
    """If true, a client that routes may run functions that the network's settings name."""
    public: PublicSettings | None = None
    """A provider's way in and out for public traffic."""

    def __post_init__(self) -> None:
        if self.public and self.role != "provider":
            raise ValueError(f"only a provider carries public traffic, and this is a {self.role}")

    def write(self, folder: Path, secrets: Secrets) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        secrets.write(folder / SECRET_FILE)
        write_whole(folder / CONFIG_FILE, to_toml(self).encode())


@dataclass(frozen=True)
class Config:
    folder: Path
    own: ConfigFile
    settings: Settings
    roster: Roster
    secrets: Secrets

    @property
    def network_folder(self) -> Path:
        return self.folder / self.own.network

    @cached_property
    def member(self) -> Member:
        return self.roster.named(self.own.role, self.own.name)

    @property
    def port(self) -> int:
        """The control port; 0 for any."""
        return (self.own.port or 0) if self.own.role == "client" else self.member.port

    @property
    def node_count(self) -> int:
        return 0 if self.own.role == "client" else self.member.node_count

    @cached_property
    def geometry(self) -> Geometry:
        return geometry_of(self.settings)

    def static_key(self, secret: bytes) -> StaticKey:
        """What this daemon's handshakes start from, on links and on its control port."""
        return StaticKey(secret)


def geometry_of(settings: Settings) -> Geometry:
    packet, usual = settings.packet, Geometry()
    route_hops = packet.route_hops or usual.route_hops
    return Geometry(
        packet.datagram_bytes,
        route_hops - 1 if settings.paths.mixes == "all" else settings.paths.mixes,
        packet.segment_hops or usual.segment_hops,
        route_hops,
    )


def reach_hops(settings: Settings) -> int:
    """How many links from a provider a mix may be. In a chain, a header holds no routes."""
    geometry = geometry_of(settings)
    most = geometry.segment_hops
    return most if settings.in_rounds else min(most, geometry.route_hops // 2)


def client_code(settings: Settings) -> str | None:
    """The functions that a client would run. No other kind is ever loaded by one."""
    names = [kind.value_in(settings) for kind in SENDER_KINDS]
    own = [
        shown(name) for kind, name in zip(SENDER_KINDS, names, strict=True) if kind.names_code(name)
    ]
    return " and ".join(own) if own and settings.client.routing == "client" else None


def read_config_file(path: Path) -> ConfigFile:
    return convert(read_toml(path), ConfigFile, str(path))


def read_settings(network_folder: Path, overrides: dict[str, Any] | None = None) -> Settings:
    path = network_folder / SETTINGS_FILE
    return make_settings(
        anchored(read_toml(path), network_folder), overrides or {}, origin=str(path)
    )


def _network_folder(path: Path, own: ConfigFile) -> Path:
    network = (path.parent / own.network).resolve()
    missing = [name for name in (SETTINGS_FILE, ROSTER_FILE) if not (network / name).exists()]
    if missing:
        raise InputError(
            f"{network} has no {' or '.join(missing)}, so {path.parent.resolve()} may have been "
            f"moved away from its network: in {path}, set `network` to the folder that has "
            f'{SETTINGS_FILE} and {ROSTER_FILE}, or copy those two beside it and set network = "."'
        )
    return network


def load_config(path: Path, role: Role) -> Config:
    return load_configs([path], role)[0]


def load_configs(paths: Iterable[Path], role: Role) -> list[Config]:
    """Daemons of one network share its roster."""
    configs, roster_at = [], cache(read_roster)
    for path in paths:
        own = read_config_file(path)
        if own.role != role:
            raise InputError(f"{path} configures a {own.role}, not a {role}")
        network = _network_folder(path, own)
        config = Config(
            path.parent,
            own,
            read_settings(network, anchored(own.settings or {}, path.parent)),
            roster_at(network / ROSTER_FILE),
            Secrets.read(path.parent / SECRET_FILE),
        )
        if role != "client" and config.member.key != config.secrets.control_key:
            raise InputError(f"{path.parent / SECRET_FILE} is not the key that the roster lists")
        if role == "client" and not own.trust_code and (name := client_code(config.settings)):
            raise InputError(
                f"this network's clients run its operator's code, {quoted(name)}: if you trust "
                f"that, put trust_code = true at the top of {path}"
            )
        configs.append(config)
    return configs
