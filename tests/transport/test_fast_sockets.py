"""Batches of datagrams through real sockets, with a fast path that only holds what it is told."""

import contextlib
import math
import socket
import time
from unittest import mock

import pytest

from orbitmix.compiled import why_unavailable
from orbitmix.transport import OVERFLOWS, Clock, Scheduler, Sockets
from tests.live.network import eventually

pytestmark = pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")


class Echo:
    """Sends peer 7 the datagrams that begin with `!`, and leaves the others."""

    def __init__(self):
        self.addresses, self.held = {}, []

    @property
    def next_s(self):
        return 0 if self.held else math.inf

    def forward(self, batch, count):
        for at, port, _, data, _ in batch.left(count):
            if data.startswith(b"!"):
                self.held.append((port, data))
                batch.envelopes[at]["waiting"] = False
        return len(batch.left(count))

    def depart(self, batch, until_s):
        port, data = self.held.pop(0)
        batch.envelopes[0], batch.data[0].data[: len(data)] = (port, 7, len(data), True, 0), data
        return 1


def bound(family, host, port=0):
    sock = socket.socket(family, socket.SOCK_DGRAM)
    try:
        sock.bind((host, port))
    except OSError:
        sock.close()
        pytest.skip(f"this machine has no {host}")
    sock.setblocking(False)
    return sock


@contextlib.contextmanager
def echoing(listen, family, host, fast=True):
    from orbitmix.compiled._sockets import FastSockets

    with bound(family, host) as one, bound(family, host) as other:
        ports = [each.getsockname()[1] for each in (one, other)]
    clock, left = Clock(), []
    scheduler = Scheduler(clock.now_s())
    echo = Echo()
    for port in ports:
        scheduler.ports[port] = lambda *got, at=port: left.append((at, *got, scheduler.arrived_s))
    made = FastSockets(scheduler, listen, clock, echo) if fast else Sockets(scheduler, listen)
    with contextlib.closing(made) as sockets:
        yield sockets, ports, left


def heard(sockets, peer):
    sockets.turn(0.01)
    with contextlib.suppress(BlockingIOError):
        return peer.recvfrom(10_000)


@pytest.mark.parametrize(
    ("listen", "family", "host"),
    [
        ("127.0.0.1", socket.AF_INET, "127.0.0.1"),
        ("::1", socket.AF_INET6, "::1"),
        ("::ffff:127.0.0.1", socket.AF_INET, "127.0.0.1"),
    ],
)
def test_datagrams_come_with_their_source_and_go_from_their_port(listen, family, host):
    bound(socket.AF_INET6 if ":" in listen else family, "::1" if ":" in listen else host).close()
    with echoing(listen, family, host) as (sockets, ports, left), bound(family, host) as peer:
        own_port = peer.getsockname()[1]
        sockets._fast_path.addresses[7] = host, own_port
        with mock.patch.object(sockets, "_learn", wraps=sockets._learn) as learn:
            for port in ports * 2:
                peer.sendto(b"!" + bytes(9000), (host, port))
                data, source = eventually(lambda: heard(sockets, peer), step_s=0)
                assert (data, source[1]) == (b"!" + bytes(9000), port)
        assert learn.call_count == 1  # The others were sent by the kernel.
        for data in b"", b"plain":
            peer.sendto(data, (host, ports[1]))
        eventually(lambda: (sockets.turn(0), len(left))[1] == 2, step_s=0.01)
    assert [each[:3] for each in left] == [
        (ports[1], data, (listen, own_port)) for data in (b"", b"plain")
    ]


@pytest.mark.parametrize("fast", [True, False])
def test_a_datagram_has_the_time_at_which_it_came_and_not_that_of_its_reading(fast):
    four, host = socket.AF_INET, "127.0.0.1"
    with echoing(host, four, host, fast) as (sockets, ports, left), bound(four, host) as peer:

        def one_is_stamped_while_it_is_sent():
            left.clear()
            before_s = time.time()
            peer.sendto(b"", (host, ports[0]))
            after_s = time.time()
            time.sleep(0.01)
            eventually(lambda: (sockets.turn(0), left)[1], step_s=0.01)
            return before_s <= left[0][3] <= after_s

        # Linux starts stamping some time after it is first asked to. Until then it gives the
        # time of reading.
        eventually(one_is_stamped_while_it_is_sent, 20, 0)


def test_a_peer_is_followed_when_its_name_leads_elsewhere():
    four = socket.AF_INET
    with (
        echoing("127.0.0.1", four, "127.0.0.1") as (sockets, ports, _),
        bound(four, "127.0.0.1") as old,
        bound(four, "127.0.0.2", old.getsockname()[1]) as new,
        mock.patch("orbitmix.transport._names._AGAIN_S", 0.01),
        mock.patch("orbitmix.transport._names._AGAIN_IF_UNKNOWN_S", 0.01),
        mock.patch("orbitmix.transport._names.resolve") as resolve,
    ):
        sockets._fast_path.addresses[7] = "peer.invalid", old.getsockname()[1]
        for peer in old, old, new:
            resolve.return_value = four, peer.getsockname()[0]
            to = "127.0.0.1", ports[0]
            assert eventually(lambda p=peer, to=to: p.sendto(b"!", to) and heard(sockets, p), 20, 0)


def test_a_flooded_socket_starves_no_other_and_its_losses_are_counted():
    four, host = socket.AF_INET, "127.0.0.1"
    with echoing(host, four, host) as (sockets, ports, left), bound(four, host) as peer:
        peer.setblocking(True)
        sent = sum(bool(peer.sendto(bytes(1200), (host, ports[0]))) for _ in range(6000))
        sent += bool(peer.sendto(b"quiet", (host, ports[1])))
        time.sleep(0.01)
        assert sockets.turn(0)  # It asks for another turn at once.
        assert b"quiet" in [each[1] for each in left]

        def all_are_accounted_for():
            nonlocal sent
            for _ in range(40):
                sockets.turn(0)
            sent += bool(peer.sendto(b"last", (host, ports[0])))  # The count comes with it.
            sockets.turn(0.1)
            return len(left) + sockets.scheduler.counters[OVERFLOWS] == sent

        eventually(all_are_accounted_for, step_s=0.01)
        assert sockets.scheduler.counters[OVERFLOWS]
