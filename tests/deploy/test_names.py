"""Real sockets finding a peer by name, with a name service of the test's own."""

import contextlib
import math
import socket
import time

import pytest

from orbitmix.errors import OrbitmixError
from orbitmix.transport import Scheduler, Sockets, listening_host

needs_ipv6 = pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="no IPv6 here")


@pytest.fixture
def names(monkeypatch):
    known, real = {}, socket.getaddrinfo

    def look_up(host, port, family, kind):
        return real(known.get(host, host), port, family, kind, flags=socket.AI_NUMERICHOST)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return known


def reaches(scheduler, sockets, receiver):
    """Lets a look-up fall due and come back, and then sends to the name."""
    if scheduler.next_s < math.inf:
        scheduler.advance(scheduler.next_s)
    while scheduler.jobs:
        job = scheduler.jobs.pop()
        try:
            job.done(job.work())
        except OrbitmixError as error:
            job.done(error)
    scheduler.outgoing.append((0, b"hello", ("peer.test", receiver.getsockname()[1])))
    sockets.turn(0)
    try:
        return receiver.recv(16) == b"hello"
    except TimeoutError:
        return False


@needs_ipv6
def test_a_peer_is_followed_from_no_address_to_ipv4_to_ipv6(names):
    scheduler = Scheduler(time.time())
    scheduler.ports[0] = lambda data, source: None
    sockets = Sockets(scheduler, "::")
    old, new = (socket.socket(f, socket.SOCK_DGRAM) for f in (socket.AF_INET, socket.AF_INET6))
    with old, new, contextlib.closing(sockets):
        for receiver, address in (old, "127.0.0.1"), (new, "::1"):
            receiver.bind((address, 0))
            receiver.settimeout(0.2)
        assert not reaches(scheduler, sockets, old)
        assert scheduler.counters["dropped_unresolved"] == 1
        names["peer.test"] = "127.0.0.1"
        assert reaches(scheduler, sockets, old)
        del names["peer.test"]  # A name service that fails cuts no link.
        assert reaches(scheduler, sockets, old)
        names["peer.test"] = "::1"
        assert reaches(scheduler, sockets, new)


def test_a_command_leaves_loopback_only_when_it_must(names):
    names.update({"near.test": "127.0.0.1", "far.test": "192.0.2.1"})
    assert listening_host(("near.test", 1)) == "127.0.0.1"
    assert listening_host(("far.test", 1)) == listening_host(("gone.test", 1)) == "::"
