"""How many packets a second one real mixnode process mixes, and switches, socket to socket.

This process plays a neighbour of one satellite: it offers packets at a fixed rate and counts those
that come back. A rate holds if under 0.1% are lost and under 1% are late, so that the socket's
buffer cannot hide an overload. The first rate to hold, on the way down from an estimate, counts.
"""

import contextlib
import itertools
import os
import random
import socket
import subprocess
import time
from collections.abc import Callable, Iterator

import psutil
from nacl.bindings import crypto_scalarmult

from benchmarks.live import new_testbed
from benchmarks.stopwatch import best_times_s
from orbitmix.deploy.supervisor import ORBITMIX
from orbitmix.deploy.testbed import Daemon, Testbed
from orbitmix.mixing import key_epoch_at
from orbitmix.mixing._keyfile import KeyFile
from orbitmix.orbits import Topology
from orbitmix.packet import Hop, LinkCipher, public_key, wrap
from orbitmix.protocol import STATUS, Nothing, Status
from orbitmix.routes import lasting
from orbitmix.settings import load_config
from orbitmix.sky import load_constellation

TARGETS = {"mix_rate_ratio": (">=", 0.45), "transit_rate_ratio": (">=", 3)}

SETTINGS = ["traffic.cover=false", "mix.key_epoch_s=86400", "limits.replay_tags=2000000"]
TRIAL_S = 3.0
MEAN_DELAY_S = 0.05


def run() -> dict[str, float]:
    secret, point = os.urandom(32), public_key(os.urandom(32))
    with new_testbed("oneweb", SETTINGS) as testbed, _Neighbour(testbed).connected() as neighbour:
        mixed = neighbour.highest_rate(neighbour.to_mix)
        switched = neighbour.highest_rate(neighbour.to_switch)
    one_s = best_times_s({"one": lambda: crypto_scalarmult(secret, point)})["one"]
    return {
        "mix_rate_ratio": mixed * 2 * one_s,
        "transit_rate_ratio": switched / mixed,
        "mixed_per_s": mixed,
        "switched_per_s": switched,
    }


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
        secret = ours.secrets.link(self._node)
        self._link = LinkCipher(ours.geometry, self._node, secret, testbed.roster.link_keys)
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
            yield self

    def to_mix(self, count: int) -> list[bytes]:
        delays_s = (min(random.expovariate(1 / MEAN_DELAY_S), 0.5) for _ in range(count))
        back = Hop([self._node], self._key, 0)
        return [
            self._datagram([Hop([self._mix], self._key, delay_s), back]) for delay_s in delays_s
        ]

    def to_switch(self, count: int) -> list[bytes]:
        """A switch keeps no state, so a thousand packets can be sent over and over."""
        some = [self._datagram([Hop([self._mix, self._node], self._key, 0)]) for _ in range(1000)]
        return list(itertools.islice(itertools.cycle(some), count))

    def highest_rate(self, make: Callable[[int], list[bytes]]) -> float:
        process = psutil.Process(self._status().pid)
        packets, before_s = make(6000), sum(process.cpu_times()[:2])
        self._offer(packets, 6000)
        rate = 1.3 * len(packets) / (sum(process.cpu_times()[:2]) - before_s)
        while self._holds(make, rate):
            rate *= 1.25
        while not self._holds(make, rate := rate * 0.93):
            pass
        return rate

    def _holds(self, make: Callable[[int], list[bytes]], rate: float) -> bool:
        packets, late = make(int(rate * TRIAL_S)), self._status().counters.get("late", 0)
        returned, on_time = self._offer(packets, rate)
        late = self._status().counters.get("late", 0) - late
        return on_time and returned > 0.999 * len(packets) and late < 0.01 * len(packets)

    def _offer(self, packets: list[bytes], rate: float) -> tuple[int, bool]:
        """How many came back, and whether we kept up the rate ourselves."""
        sock, sent, returned, buffer = self._socket, 0, 0, bytearray(2048)
        began_s = finished_s = heard_s = time.perf_counter()
        while (now_s := time.perf_counter()) < max(finished_s, heard_s) + 0.6:
            due = min(len(packets), int((now_s - began_s) * rate), sent + 256)
            for packet in packets[sent:due]:
                sock.send(packet)
            if sent < len(packets):
                sent, finished_s = due, now_s
            with contextlib.suppress(BlockingIOError):
                while sock.recv_into(buffer):
                    returned, heard_s = returned + 1, now_s
            time.sleep(0.0003)
        return returned, finished_s - began_s < 1.02 * len(packets) / rate

    def _datagram(self, hops: list[Hop]) -> bytes:
        frame = wrap(self._config.geometry, self._epoch, hops, bytes(17), b"")
        return self._link.seal(self._mix, frame, time.time())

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
