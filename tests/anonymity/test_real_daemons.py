"""Packet captures and alarms of real daemons. Run with `-m long -s` to see the figures."""

import os
import time

import pytest

from orbitmix.client._home import Home
from orbitmix.deploy.testbed import Testbed
from tests.anonymity.captures import Capture, compare, links, told_apart
from tests.anonymity.sniffer import require_privilege, sniffing
from tests.live.network import eventually, orbitmix, running

pytestmark = pytest.mark.long

ROUNDS, PHASE_S = 4, 20
BACKLOG, MESSAGE_BYTES = 16, 4000


def send_flat_out(alice):
    """Keeps more messages queued than the stream can take. Gives when, once all have arrived."""
    queued = []

    def top_up(to):
        queued[:] = [each for each in queued if alice.state(each).state == "queued"]
        for _ in range(to - len(queued)):
            queued.append(alice.send("bob", os.urandom(MESSAGE_BYTES), None, False)[0])
        return len(queued)

    top_up(BACKLOG)
    began_s = time.time() + 1
    while time.time() < began_s + PHASE_S:
        top_up(BACKLOG)
        time.sleep(0.5)
    eventually(lambda: top_up(0) == 0, 120)
    time.sleep(2)
    return began_s, began_s + PHASE_S


def stay_idle():
    began_s = time.time()
    time.sleep(PHASE_S)
    return began_s, began_s + PHASE_S


def links_that_tell(folder, *assignments):
    """The phases alternate, so that whatever else the machine does falls on both alike."""
    require_privilege()
    with running(folder, "pir.interval_s=2", *assignments, options=("--providers", 3)) as network:
        testbed = Testbed(folder)
        time.sleep(5)
        with sniffing(testbed) as datagrams, Home(network.home("alice")) as alice:
            phases = [(stay_idle(), send_flat_out(alice)) for _ in range(ROUNDS)]
        sender = network.daemons("provider")[0]["counters"]
    print(
        f"\n{assignments}: {sender['messages_delivered']} messages, {sender['chunks_sent']} chunks"
    )
    assert sender["chunks_sent"] > 0.25 * testbed.settings.traffic.rate * ROUNDS * PHASE_S
    idle, busy = (Capture(datagrams, list(spans_s)) for spans_s in zip(*phases, strict=True))
    p_values = compare(testbed, idle, busy)
    for link, ends in links(testbed).items():
        rates = " / ".join(f"{each.on(*ends).counts().mean():5.1f}" for each in (idle, busy))
        tests = "  ".join(f"{name} p={p:<8.2g}" for name, p in p_values[link].items())
        print(f"{link:15} {rates} a second  {tests}")
    assert {datagram.size for datagram in datagrams} == {1232}
    return told_apart(p_values)


def test_by_default_only_the_recipients_downlink_tells(tmp_path):
    assert links_that_tell(tmp_path / "net") == {"downlink"}


def test_in_strict_mode_no_link_tells(tmp_path):
    assert links_that_tell(tmp_path / "net", "traffic.strict=true") == set()


def test_without_cover_every_link_tells(tmp_path):
    assert len(links_that_tell(tmp_path / "net", "traffic.cover=false", "routing.epoch_s=4")) == 8


def test_a_dropping_mix_shows_in_status_and_the_log(tmp_path):
    def alarmed():
        return [each for each in network.daemons() if each["alarms"]]

    with running(tmp_path / "net", "links.loss=0.015", "mix.share=1.0") as network:
        time.sleep(20)
        assert not alarmed()
        name, began_s = Testbed(network.folder).roster.satellites[200], time.monotonic()
        orbitmix("fault", network.folder, "cut", "--satellite", 200, "--drop", 1)
        daemon = eventually(alarmed, 900, step_s=5)[0]
        print(f"\n{daemon['name']} after {time.monotonic() - began_s:.0f} s: {daemon['alarms']}")
        (alarm,) = daemon["alarms"]
        assert alarm.endswith(f"a mix drops packets at {name}")
        assert alarm in " ".join(orbitmix("status", network.folder).stdout.split())
        log = network.folder / "logs" / f"{daemon['role']}-{daemon['name']}.log"
        eventually(lambda: f"alarm: {alarm}" in log.read_text(), 5)
