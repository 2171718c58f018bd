"""What the tables call each node and daemon, and which kind of link joins two of them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Literal, get_args

from orbitmix.settings import Config

from ._tables import cell

Link = Literal["orbit", "ground", "user", "control"]
LINKS: tuple[Link, ...] = get_args(Link)


class Nodes:
    def __init__(self, configs: Mapping[str, Config]) -> None:
        self._configs = configs
        roster = configs["emulator"].roster
        uses = Counter([*roster.satellites, *configs])
        self.satellites = [
            cell(name if uses[name] == 1 else f"{name} #{node}")
            for node, name in enumerate(roster.satellites)
        ]
        self._ports: dict[int, tuple[str, str]] = {}
        for name, config in configs.items():
            if config.own.role != "emulator":  # It is no part of the network.
                self._ports[config.port] = cell(name), config.own.role
            if config.own.role == "provider":
                port = config.member.node_port(config.member.first_node)
                self._ports[port] = cell(name), "terminal"
            elif config.own.role == "mixnode":
                for node in config.member.nodes:
                    self._ports[config.member.node_port(node)] = self.satellites[node], "satellite"

    def between(self, port: int, to_port: int) -> tuple[str, str, Link] | None:
        if port not in self._ports or to_port not in self._ports:
            return None
        (name, role), (to_name, to_role) = self._ports[port], self._ports[to_port]
        links: dict[frozenset[str], Link] = {
            frozenset({"satellite"}): "orbit",
            frozenset({"satellite", "terminal"}): "ground",
            frozenset({"client", "provider"}): "user",
        }
        return name, to_name, links.get(frozenset({role, to_role}), "control")

    def rows(self) -> Iterator[str]:
        yield from (f"{name},satellite,\n" for name in self.satellites)
        for name, config in self._configs.items():
            if (role := config.own.role) != "emulator":
                role_name = "user" if role == "client" else role
                yield f"{cell(name)},{role_name},{cell(config.own.provider or '')}\n"
