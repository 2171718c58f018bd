"""How many packets a second one real mixnode process mixes, and switches, socket to socket.

This process plays a neighbour of one satellite. It keeps a fixed number of packets under way, which
keeps the mixnode busy, and counts those that come back; a trial that loses 0.1% is an error. Each
round times the yardstick before and after, since a shared machine's speed drifts. Figures are the
medians of the rounds.
"""

import contextlib
import itertools
import math
import os
import random
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator
from timeit import timeit

from nacl.bindings import crypto_scalarmult

from benchmarks.live import new_testbed
from orbitmix.deploy.supervisor import ORBITMIX
from orbitmix.deploy.testbed import Daemon, Testbed
from orbitmix.links._end import LinkEnd
from orbitmix.mixing import key_epoch_at
from orbitmix.mixing._keyfile import KeyFile
from orbitmix.noise import StaticKey
from orbitmix.orbits import Topology
from orbitmix.packet import Hop, public_key, wrap
from orbitmix.protocol import STATUS, Nothing, Status
from orbitmix.routes import lasting
from orbitmix.settings import load_config
from orbitmix.settings.constellation import load_constellation

TARGETS = {"mix_rate_ratio": (">=", 0.45), "transit_rate_ratio": (">=", 3)}

SETTINGS = ["traffic.cover=false", "mix.key_epoch_s=86400", "limits.replay_tags=2000000"]
ROUNDS = 7
MIXED_PACKETS, SWITCHED_PACKETS, MULTIPLICATIONS = 10_000, 50_000, 10_000
UNDER_WAY = 1200
MEAN_DELAY_S = 0.05


def run() -> dict[str, float]:
    rounds = []
    with new_testbed("oneweb", SETTINGS) as testbed, _Neighbour(testbed).connected() as neighbour:
        for _ in range(ROUNDS):
            to_mix = neighbour.to_mix(MIXED_PACKETS)
            before, mixed, after = _pairs_per_s(), neighbour.rate(to_mix), _pairs_per_s()
            switched = neighbour.rate(neighbour.to_switch(SWITCHED_PACKETS))
            rounds.append((2 * mixed / (before + after), switched / mixed, mixed, switched))
    names = ["mix_rate_ratio", "transit_rate_ratio", "mixed_per_s", "switched_per_s"]
    return dict(zip(names, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def _pairs_per_s() -> float:
    """The rate at which this core does two X25519 multiplications."""
    secret, point = os.urandom(32), public_key(os.urandom(32))
    return (
        MULTIPLICATIONS
        / 2
        / timeit(lambda: crypto_scalarmult(secret, point), number=MULTIPLICATIONS)
    )


class _Neighbour:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._emulator = testbed.daemons[0]
        self._host, other = (daemon for daemon in testbed.daemons if daemon.role == "mixnode")
        self._config, ours = (load_config(each.config, "mixnode") for each in (self._host, other))
        topology = Topology(load_constellation(testbed.settings, testbed.folder))
        first, *later = (
            topology.at(topology.constellation.start_s + t).pairs for t in range(0, 600, 20)
        )
        self._mix, self._node = next(
            (a, b)
            for a, b in first[lasting(first, later)].tolist()
            if a in self._config.member.nodes and b in ours.member.nodes
        )
        key, mix_key = StaticKey(ours.secrets.link(self._node)), testbed.roster.link_keys[self._mix]
        self._link = LinkEnd(ours.geometry, self._node, key, self._mix, mix_key, math.inf)
        self._port = ours.member.node_port(self._node)

    @contextlib.contextmanager
    def connected(self) -> Iterator["_Neighbour"]:
        with (
            _started(self._emulator),
            _started(self._host),
            socket.socket(type=socket.SOCK_DGRAM) as self._socket,
        ):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
            self._socket.bind(("127.0.0.1", self._port))
            self._socket.connect(("127.0.0.1", self._config.member.node_port(self._mix)))
            self._socket.setblocking(False)
            while self._status().problems:
                time.sleep(0.2)
            self._epoch = key_epoch_at(self._testbed.settings, time.time())
            keys = KeyFile(
                self._host.folder / "mix-keys" / str(self._epoch), self._config.member.node_count, 0
            )
            self._key = public_key(keys.secrets()[self._mix])
            keys.close()
            self._shake_hands()
            yield self

    def _shake_hands(self) -> None:
        """Answers the mix's hello, until it has been content for a second."""
        heard_s = time.time()
        while not self._link.sessions.current or time.time() < heard_s + 1:
            time.sleep(0.01)
            with contextlib.suppress(BlockingIOError):
                datagram, heard_s = self._socket.recv(2048), time.time()
                for answer in self._link.shake(datagram, heard_s):
                    self._socket.send(answer)

    def to_mix(self, count: int) -> list[bytes]:
        delays_s = (min(random.expovariate(1 / MEAN_DELAY_S), 0.5) for _ in range(count))
        back = Hop([self._node], self._key, 0)
        return [
            self._link.seal(self._frame([Hop([self._mix], self._key, delay_s), back]))
            for delay_s in delays_s
        ]

    def to_switch(self, count: int) -> list[bytes]:
        """A switch keeps no state, so a thousand frames can be sealed over and over."""
        some = [self._frame([Hop([self._mix, self._node], self._key, 0)]) for _ in range(1000)]
        return list(map(self._link.seal, itertools.islice(itertools.cycle(some), count)))

    def rate(self, packets: list[bytes]) -> float:
        """Packets a second that come back, between the pipe's filling and its draining."""
        sock, sent, returned, buffer = self._socket, 0, 0, bytearray(2048)
        marks, heard_s = [], time.perf_counter()
        while returned < len(packets) and time.perf_counter() < heard_s + 1:
            for packet in packets[sent : returned + UNDER_WAY]:
                sock.send(packet)
                sent += 1
            time.sleep(0.005)
            with contextlib.suppress(BlockingIOError):
                while sock.recv_into(buffer):
                    returned, heard_s = returned + 1, time.perf_counter()
            if returned > UNDER_WAY and sent < len(packets):
                marks.append((time.perf_counter(), returned))
        if returned <= 0.999 * len(packets):
            raise RuntimeError(f"only {returned} of {len(packets)} packets came back")
        return (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])

    def _frame(self, hops: list[Hop]) -> bytes:
        return wrap(self._config.geometry, self._epoch, hops, bytes(17), b"")

    def _status(self) -> Status:
        with self._testbed.operator() as operator:
            return operator.call(self._host.peer, STATUS, Nothing(), patience_s=30)


@contextlib.contextmanager
def _started(daemon: Daemon) -> Iterator[None]:
    command = [*ORBITMIX, daemon.role, "--config", str(daemon.config)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()
