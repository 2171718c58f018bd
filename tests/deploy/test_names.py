"""Real sockets finding a peer by name, with a name service of the test's own."""

import contextlib
import socket
import threading
import time

import pytest

from orbitmix.transport import Scheduler, Sockets, listening_host
from tests.live.network import eventually

needs_ipv6 = pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="no IPv6 here")


class Names(dict):
    """A look-up of slow.test lasts until `answer` is set."""

    def __init__(self):
        self.answer, self._real = threading.Event(), socket.getaddrinfo

    def look_up(self, host, port, family, kind):
        if host.endswith("slow.test"):
            assert self.answer.wait(60)
        return self._real(self.get(host, host), port, family, kind, flags=socket.AI_NUMERICHOST)


@pytest.fixture
def names(monkeypatch):
    names = Names()
    monkeypatch.setattr(socket, "getaddrinfo", names.look_up)
    yield names
    names.answer.set()


@contextlib.contextmanager
def sockets_on(host):
    scheduler = Scheduler(time.time())
    scheduler.ports[0] = lambda data, source: None
    with contextlib.closing(Sockets(scheduler, host)) as sockets:
        yield scheduler, sockets


@contextlib.contextmanager
def receiver_on(address):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as receiver:
        receiver.bind((address, 0))
        receiver.settimeout(0.05)
        yield receiver


def reaches(scheduler, sockets, receiver):
    """Lets the next look-up fall due, and sends to the name."""
    scheduler.advance(min(scheduler.next_s, time.time() + 3600))
    text = repr(time.monotonic()).encode()
    scheduler.outgoing.append((0, text, ("peer.test", receiver.getsockname()[1])))
    sockets.turn(0)
    with contextlib.suppress(TimeoutError):
        while receiver.recv(64) != text:
            pass
        return True
    return False


@needs_ipv6
def test_a_peer_is_followed_from_no_address_to_ipv4_to_ipv6(names):
    with sockets_on("::") as own, receiver_on("127.0.0.1") as old, receiver_on("::1") as new:
        assert not reaches(*own, old)
        assert own[0].counters["dropped_unresolved"] == 1
        names["peer.test"] = "127.0.0.1"
        eventually(lambda: reaches(*own, old), step_s=0.01)
        del names["peer.test"]  # A name service that fails cuts no link.
        assert all(reaches(*own, old) for _ in range(5))
        assert not own[0].unresolved
        names["peer.test"] = "::1"
        eventually(lambda: reaches(*own, new), step_s=0.01)


def test_slow_names_hold_up_neither_other_names_nor_a_daemons_work(names):
    names["peer.test"] = "127.0.0.1"
    with sockets_on("127.0.0.1") as (scheduler, sockets), receiver_on("127.0.0.1") as receiver:
        scheduler.outgoing += [(0, b"", (f"{number}.slow.test", 1)) for number in range(50)]
        eventually(lambda: reaches(scheduler, sockets, receiver), step_s=0.01)
        assert len(scheduler.unresolved) == 50
        assert not scheduler.jobs


@pytest.mark.parametrize(
    ("hosts", "bound"),
    [
        (["127.0.0.1"], "127.0.0.1"),
        (["localhost", "127.0.0.2"], "127.0.0.1"),
        (["::1"], "::1"),
        (["127.0.0.1", "::1"], "::"),
        (["127.0.0.1", "192.0.2.1"], "::"),
        (["debian.test", "far.test"], "::"),
        (["slow.test"], "::"),
    ],
)
def test_a_command_stays_on_loopback_only_if_all_its_peers_are_there(names, hosts, bound):
    names.update({"debian.test": "127.0.1.1", "far.test": "192.0.2.1"})
    assert listening_host(hosts) == listening_host(reversed(hosts)) == bound
