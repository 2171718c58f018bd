"""A tap on a virtual network's satellite links that borrows every node's live session keys."""

from typing import NamedTuple
from unittest import mock

from orbitmix.links._end import HEADER, LinkKind
from orbitmix.packet import switch


class Crossing(NamedTuple):
    time_s: float
    """When it reaches the far end."""
    source: int
    target: int
    frame: bytes
    ends_here: bool
    """The target unwraps it."""


def is_frame(datagram):
    """Of a datagram on a satellite link: it is no part of a handshake."""
    return HEADER.unpack_from(datagram)[2] == LinkKind.FRAME


class Wiretap:
    def __init__(self, world):
        self._world = world
        self._hosts, self._ports = {}, {}
        for name in world.names("mixnode") + world.names("provider"):
            config = world.configs[name]
            self.geometry = config.geometry
            for node in config.member.nodes:
                self._hosts[node], self._ports[node] = name, config.member.node_port(node)
        self._nodes = {port: node for node, port in self._ports.items()}

    def watch(self, see):
        """`see` gets each frame's crossing, and returns False to keep it from arriving."""

        def tap(time_s, source_port, target_port, data):
            if (target := self._nodes.get(target_port)) is None or not is_frame(data):
                return True
            source = self._nodes[source_port]
            frame = self._open(source, target, data)
            if not frame.strip(b"\xff"):  # Only an acknowledgement.
                return True
            ends_here = switch(self.geometry, frame, target) is None
            return see(Crossing(time_s, source, target, frame, ends_here))

        self._world.taps.append(tap)

    def record(self):
        crossings = []
        self.watch(crossings.append)
        return crossings

    def send(self, crossing):
        """Delivers a frame now, as a dishonest satellite at the near end could by sealing it anew.

        It goes in behind the link's encryption, so the link need not be up or keyed any longer.
        """
        daemon, port = self._world[self._hosts[crossing.target]], self._ports[crossing.target]
        opened = {port: lambda frame, source: daemon._links._deliver(crossing.target, frame)}
        with mock.patch.dict(daemon.scheduler.ports, opened):
            self._world.inject(port, crossing.frame, self._ports[crossing.source])

    def _open(self, source, target, data):
        sessions = (
            self._world[self._hosts[source]]._links._links[source << 16 | target].end.sessions
        )
        for session in filter(None, [sessions.current, sessions.previous]):
            if opened := session.outward.open(data, HEADER.size):
                return opened[1]
        raise AssertionError(f"node {source} sent a frame under a key that it does not hold")
