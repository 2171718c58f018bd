"""Who belongs to a network: the public keys and addresses that every member starts from."""

import hashlib
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from orbitmix.errors import InputError, quoted
from orbitmix.storage import decode_json, read_text
from orbitmix.transport import Address, Peer

from ._files import convert
from ._schema import MIB

_SIMULATED_DRAW_KEY = "258ed6d854addf0754a8099751ccdae1f1bec3f7a5ea005789482b5e49c3166b"

Role = Literal["emulator", "directory", "mixnode", "provider", "client"]


class Member(msgspec.Struct, frozen=True, omit_defaults=True):
    """A daemon. Its control port is `port`, and each of its nodes has one of the ports after it."""

    role: Role
    name: str
    host: str
    port: int
    key: bytes
    first_node: int = 0
    node_count: int = 0
    site: tuple[float, float] | None = None
    """A provider's latitude and longitude."""
    mask_deg: Annotated[float, msgspec.Meta(ge=0, lt=90)] | None = None
    """The lowest elevation at which a provider links, if its site has a mask of its own."""
    signing_key: bytes = b""
    """Checks its nodes' mix keys, or an authority's documents."""
    authority: Annotated[int, msgspec.Meta(ge=0)] = 0
    """Which authority a directory daemon is a shard of."""
    moves: bool = False
    """A provider on a track, which is in the testbed's tracks.csv. It starts at `site`."""

    @property
    def nodes(self) -> range:
        return range(self.first_node, self.first_node + self.node_count)

    @property
    def peer(self) -> Peer:
        title = self.name if self.name == self.role else f"{self.role} {self.name}"
        return Peer(title, (self.host, self.port), self.key)

    def node_port(self, node: int) -> int:
        return self.port + 1 + node - self.first_node


class Roster(msgspec.Struct, frozen=True, dict=True, kw_only=True):
    """Satellites are the nodes from 0, in the order of `satellites`; providers follow."""

    format: Literal[1, 2] = 2
    """1 until every member has a signing key."""
    signing_key: bytes
    """The first authority's. It names the network, in addresses and in all that is signed."""
    operator_key: bytes
    members: list[Member]
    satellites: list[str]
    link_keys: list[bytes]
    draw_key: bytes = b""
    usable_share: Annotated[float, msgspec.Meta(gt=0, le=1)] = 1.0
    """Of satellites, when nothing has failed: those that are linked, and within packets' reach."""

    @cached_property
    def authorities(self) -> list[list[Member]]:
        """The shards of each. The first of them builds and signs."""
        shards = groupby(self.having("directory"), lambda member: member.authority)
        return [list(members) for _, members in shards]

    @property
    def majority(self) -> int:
        return len(self.authorities) // 2 + 1

    def check_upgraded(self) -> None:
        if self.format == 1:
            raise InputError(
                "roster.json is from an earlier orbitmix, and has no signing keys: run `orbitmix "
                "upgrade` on the testbed, or copy its upgraded roster.json here"
            )

    def having(self, role: Role) -> list[Member]:
        return [member for member in self.members if member.role == role]

    def named(self, role: Role, name: str) -> Member:
        for member in self.having(role):
            if member.name == name:
                return member
        known = ", ".join(member.name for member in self.having(role))
        raise InputError(f"there is no {role} named {quoted(name)}; this network has {known}")

    def host_of(self, node: int) -> Member | None:
        """The member that runs `node`."""
        return self._hosts.get(node)

    @cached_property
    def _hosts(self) -> dict[int, Member]:
        return {node: member for member in self.members for node in member.nodes}

    def node_addresses(self) -> dict[int, Address]:
        return self._addresses

    @cached_property
    def _addresses(self) -> dict[int, Address]:
        return {n: (m.host, m.node_port(n)) for m in self.members for n in m.nodes}

    def node_names(self) -> list[str]:
        return self.satellites + [member.name for member in self.having("provider")]

    @property
    def provider_nodes(self) -> range:
        return range(len(self.satellites), len(self.link_keys))

    def refuse_if_simulated(self) -> None:
        """Anyone can work out a simulated testbed's keys. They all share one draw key."""
        if hashlib.sha256(self.draw_key).hexdigest() == _SIMULATED_DRAW_KEY:
            raise InputError(
                "this testbed was made for a simulation, and its keys are no secret: "
                "make one with `orbitmix init`"
            )

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n"


def read_roster(path: Path) -> Roster:
    try:
        table = decode_json(read_text(path, limit_bytes=64 * MIB), dict)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not a roster: {error}") from None
    return convert(table, Roster, str(path), newest=2)
