"""A tap on a virtual network's satellite links that holds every node's link key."""

from typing import NamedTuple

from orbitmix.packet import LinkCipher, switch


class Crossing(NamedTuple):
    time_s: float
    """When it reaches the far end."""
    source: int
    target: int
    frame: bytes
    ends_here: bool
    """The target unwraps it."""


class Wiretap:
    def __init__(self, world):
        self._world = world
        self._ciphers, self._ports = {}, {}
        for config in map(world.configs.get, world.names("mixnode") + world.names("provider")):
            self.geometry, keys = config.geometry, config.roster.link_keys
            for node in config.member.nodes:
                secret = config.secrets.link(node)
                self._ciphers[node] = LinkCipher(self.geometry, node, secret, keys)
                self._ports[node] = config.member.node_port(node)
        self._nodes = {port: node for node, port in self._ports.items()}

    def watch(self, see):
        """`see` gets each crossing, and returns False to keep it from arriving."""

        def tap(time_s, source_port, target_port, data):
            if (target := self._nodes.get(target_port)) is None:
                return True
            source, frame = self._ciphers[target].open(data, time_s)
            ends_here = switch(self.geometry, frame, target) is None
            return see(Crossing(time_s, source, target, frame, ends_here))

        self._world.taps.append(tap)

    def record(self):
        crossings = []
        self.watch(crossings.append)
        return crossings

    def send(self, crossing):
        """Delivers a frame now, as a dishonest satellite at the near end could."""
        cipher, world = self._ciphers[crossing.source], self._world
        datagram = cipher.seal(crossing.target, crossing.frame, world.now_s)
        world.inject(self._ports[crossing.target], datagram, self._ports[crossing.source])
