"""Small socket buffers: the tests run with them, and what they lose is counted and explained."""

import contextlib
import socket
import subprocess
import sys
import time

import pytest

from orbitmix.transport import OVERFLOWS, Scheduler, Sockets
from tests.live.network import eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="about Linux's buffers")


def test_the_processes_that_tests_start_get_stock_buffers():
    ask = (
        "from socket import *; s = socket(type=SOCK_DGRAM); option = SOL_SOCKET, SO_RCVBUF; "
        "s.setsockopt(*option, 4 << 20); print(s.getsockopt(*option))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", ask])) <= 2 * 212_992  # It doubles.


def test_every_datagram_that_a_full_buffer_loses_is_counted_with_one_warning(caplog):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    scheduler, received, sent = Scheduler(time.time()), [], 0
    scheduler.ports[address[1]] = lambda data, source: received.append(scheduler.arrived_s)

    def send(count):
        nonlocal sent
        for _ in range(count):
            sent += bool(sender.sendto(bytes(9000), address))

    def all_are_accounted_for():
        for _ in range(20):
            sockets.turn(0)
        send(1)  # The count comes with the next datagram that fits.
        sockets.turn(0.1)
        return len(received) + scheduler.counters[OVERFLOWS] == sent

    with (
        contextlib.closing(Sockets(scheduler, "127.0.0.1")) as sockets,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        eventually(all_are_accounted_for, step_s=0.01)
        assert not scheduler.counters and not caplog.messages
        for _ in range(2):
            send(1000)
            eventually(all_are_accounted_for, step_s=0.01)
    assert 0 < scheduler.counters[OVERFLOWS] < sent
    assert all(abs(time.time() - arrived_s) < 3600 for arrived_s in received)
    (warning,) = caplog.messages
    assert "net.core.rmem_max=4194304" in warning
