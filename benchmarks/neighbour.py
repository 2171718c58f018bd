"""Plays the neighbour of one satellite in a real mixnode process, socket to socket."""

import contextlib
import itertools
import math
import random
import socket
import subprocess
import time
from bisect import bisect
from collections.abc import Iterator

from orbitmix.deploy.run.supervisor import ORBITMIX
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

UNDER_WAY = 1200
MEAN_DELAY_S = 0.05


class Neighbour:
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
    def connected(self) -> Iterator["Neighbour"]:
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

    def offer(self, packets: list[bytes], rate: float) -> tuple[float, float]:
        """Sends at Poisson times, whatever comes back. Gives the rate that it reached, and the
        share of the packets that the mix lost or sent late, counting their wait in its socket."""
        sock, sent, returned, buffer = self._socket, 0, 0, bytearray(2048)
        times_s = list(itertools.accumulate(random.expovariate(rate) for _ in packets))
        late = self._status().counters.get("late", 0)
        began_s = heard_s = sent_s = time.perf_counter()
        while returned < len(packets) and time.perf_counter() < heard_s + 1:
            for packet in packets[sent : bisect(times_s, time.perf_counter() - began_s)]:
                sock.send(packet)
                sent, sent_s = sent + 1, time.perf_counter()
            with contextlib.suppress(BlockingIOError):
                while sock.recv_into(buffer):
                    returned, heard_s = returned + 1, time.perf_counter()
            time.sleep(0.0002)
        late = self._status().counters.get("late", 0) - late
        return sent / (sent_s - began_s), (late + max(0, len(packets) - returned)) / len(packets)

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
