"""100,000 malformed, truncated and replayed datagrams at each kind of daemon of our own testbed."""

import os
import socket
import time
from random import Random

import psutil
import pytest

from orbitmix.deploy.testbed import Testbed
from orbitmix.links._end import HEADER, VERSION, LinkEnd, LinkKind
from orbitmix.noise import StaticKey
from orbitmix.packet import new_secret
from orbitmix.protocol import STATUS, Nothing
from orbitmix.settings import load_config
from orbitmix.transport import Endpoint, Scheduler
from tests.live.network import running

pytestmark = pytest.mark.long

DATAGRAMS, BURST, WARM_UP = 100_000, 250, 20_000


def control_datagrams(sock, peer):
    """What a stranger sends in one call, recorded so that it can be sent again."""
    scheduler, results, recorded = Scheduler(time.time()), [], []
    Endpoint(scheduler, 0, new_secret()).channel(peer).call(STATUS, Nothing(), results.append)
    while not results:
        for _, data, address in scheduler.outgoing:
            recorded.append(data)
            sock.sendto(data, address)
        scheduler.outgoing.clear()
        scheduler.receive(0, *sock.recvfrom(2000), time.time())
    return recorded


def link_datagrams(testbed, daemon):
    """For the daemon's first node: a true hello from satellite 1, and frames it cannot open."""
    config = load_config(daemon.config, daemon.role)
    node, geometry = config.member.first_node, config.geometry
    neighbour = load_config(testbed.folder / "daemons/mixnode-1/config.toml", "mixnode")
    key, node_key = StaticKey(neighbour.secrets.link(1)), testbed.roster.link_keys[node]
    hello = LinkEnd(geometry, 1, key, node, node_key, 60).greet(time.time())
    sealed = [HEADER.pack(VERSION, 1, kind) for kind in (LinkKind.FRAME, LinkKind.CONFIRM)]
    sealed = [each + os.urandom(geometry.datagram_bytes - len(each)) for each in sealed]
    return config.member.node_port(node), hello + sealed


def spoil(data, rng):
    at = rng.randrange(len(data))
    flipped = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
    return rng.choice([data, data[:at], flipped, rng.randbytes(at), data[:1] + rng.randbytes(1231)])


@pytest.mark.parametrize("busy", [False, True])
def test_every_daemon_still_serves_with_memory_flat(tmp_path, busy):
    rng = Random(0)
    with (
        running(tmp_path / "net", f"testbed.busy={busy}") as network,
        socket.socket(type=socket.SOCK_DGRAM) as sock,
    ):
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(5)
        testbed = Testbed(network.folder)
        for daemon in {daemon.role: daemon for daemon in reversed(testbed.daemons)}.values():
            process = psutil.Process(daemon.local_pid)
            with testbed.operator() as operator, socket.socket(type=socket.SOCK_DGRAM) as own:
                own.bind(("127.0.0.1", 0))
                own.settimeout(5)
                aims = [(daemon.ports[0], control_datagrams(own, daemon.peer))]
                if len(daemon.ports) > 1:
                    aims.append(link_datagrams(testbed, daemon))
                for count in range(0, DATAGRAMS, BURST):
                    for _ in range(BURST):
                        port, good = rng.choice(aims)
                        rng.choice([own, sock]).sendto(
                            spoil(rng.choice(good), rng), ("127.0.0.1", port)
                        )
                    status = operator.call(daemon.peer, STATUS, Nothing(), patience_s=20)
                    time.sleep(0.006)
                    if count == WARM_UP:
                        before = process.memory_full_info().uss
            grown = process.memory_full_info().uss - before
            dropped = sum(n for name, n in status.counters.items() if name.startswith("dropped_"))
            print(f"\n{daemon.role}: {dropped} dropped and counted; memory {grown / 1e6:+.1f} MB")
            assert dropped > 0.8 * DATAGRAMS and grown < 10e6
            assert process.is_running() and "internal_errors" not in status.counters
        assert network.send("alice", "bob", "still here", "--wait", 60)["state"] == "delivered"
