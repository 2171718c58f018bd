"""What the page, the metrics and `status` are made of, without a process."""

import json
import shutil
import socket
import urllib.error
import urllib.request
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import click
import numpy as np
import pytest

from orbitmix.daemon import Tracer
from orbitmix.daemon._metrics import listen_for_scrapes
from orbitmix.deploy.create.folder import create_testbed
from orbitmix.deploy.monitor.health import Health
from orbitmix.deploy.monitor.journeys import Journeys
from orbitmix.deploy.monitor.status import as_text
from orbitmix.deploy.testbed import Daemon
from orbitmix.deploy.view import find_page, serve_page
from orbitmix.deploy.view._command import await_change
from orbitmix.deploy.view._message import describe_latest
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import SKY, Fault, FaultChange, Nothing, Sighting, Status
from orbitmix.settings import Secrets
from orbitmix.simulation._world import World
from orbitmix.transport import CallError, Peer
from tests.testbeds import make_testbed


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("parts") / "net")


def test_the_emulator_tells_the_operator_alone_where_satellites_are(testbed, tmp_path):
    peer = testbed.roster.having("emulator")[0].peer
    with World.copy_of(testbed, tmp_path / "net") as world:
        world.fault(FaultChange("cut", Fault(satellite=5)))
        sky = world.call(peer, SKY, Nothing())
        truth = world["emulator"].topology.at(sky.last_s)
        with pytest.raises(CallError):
            world.call(peer, SKY, Nothing(), world.configs["London"].secrets.control)
        with pytest.raises(CallError):
            world.call(peer, SKY, Nothing(), Secrets().control)
    assert sky.first_s <= sky.now_s <= sky.last_s - 4
    places = np.frombuffer(sky.last_places, "<f4").reshape(-1, 2)
    assert places == pytest.approx(np.column_stack([truth.lon_deg, truth.lat_deg]), abs=1e-3)
    links, cut = (np.frombuffer(each, "<u2").reshape(-1, 2) for each in (sky.links, sky.cut_links))
    assert len(links) == sky.link_count > 48 and 5 not in links
    assert len(cut) >= 2 and (cut == 5).any(axis=1).all()


def test_a_journey_is_pieced_together_in_any_order(testbed):
    chunk = (b"message", 0, 2)
    stops = [
        Sighting(1.0, 48, b"a", chunk=chunk),
        Sighting(1.1, 3, b"a"),
        Sighting(1.2, 4, b"a", became=b"b"),
        Sighting(1.5, 9, b"b"),
        Sighting(1.6, 49, b"b", chunk=chunk),
    ]
    journeys = Journeys(testbed)
    journeys.add([stops[3], stops[1], Sighting(1.3, 7, b"cover"), stops[2], stops[0]])
    assert [(each.stops, each.arrived) for each in journeys.all()] == [(stops[:4], False)]
    journeys.add(stops[4:])
    assert [(each.stops, each.arrived) for each in journeys.all()] == [(stops, True)]


class Records:
    """The daemons' tracers, and the operator who asks them."""

    def __init__(self, testbed):
        self.clock, self.members = SimpleNamespace(now_s=0.0), testbed.roster.members
        self.tracers = {member.peer: Tracer(self.clock) for member in self.members}

    def saw(self, node, packet, **more):
        self.clock.now_s += 0.01
        owner = next(m for m in self.members if 0 <= node - m.first_node < m.node_count)
        self.tracers[owner.peer].saw(node, packet, **more)

    def message(self, name, recorded=True, arrives=True):
        self.saw(48, name, chunk=(name, 0, 0))
        if recorded:
            self.saw(3, name, became=name + b" mixed")
        if arrives:
            self.saw(49, name + b" mixed", chunk=(name, 0, 0))

    def cover(self, packets):
        for _ in range(packets):
            self.saw(3, str(self.clock.now_s).encode())

    def call_each(self, peers, method, request, patience_s):
        answers = []
        self.tracers[peers[0]].answer(SimpleNamespace(request=request, answer=answers.append))
        return answers


def latest(testbed, records, journeys):
    journeys.gather(records)
    message = describe_latest(testbed, journeys, records.clock.now_s + 60)
    return bytes.fromhex(message["id"]), [chunk["fate"] for chunk in message["chunks"]]


@pytest.mark.parametrize("since", [0, 99, 100, 101, 500])
@pytest.mark.parametrize("arrives", [True, False])
def test_a_page_opened_late_has_the_true_fate_or_none(testbed, since, arrives):
    records = Records(testbed)
    records.message(b"older")
    records.cover(50)
    records.message(b"newer", arrives=arrives)
    records.cover(since)
    fates = ["arrived" if arrives else "lost"] if since < 100 else []
    assert latest(testbed, records, Journeys(testbed, backlog=101)) == (b"newer", fates)


def test_a_message_that_is_crowded_out_is_too_old_and_the_next_one_shows(testbed):
    records, journeys = Records(testbed), Journeys(testbed)
    records.message(b"first")
    assert latest(testbed, records, journeys) == (b"first", ["arrived"])
    records.cover(31_000)
    assert latest(testbed, records, journeys) == (b"first", [])
    records.message(b"second")
    assert latest(testbed, records, journeys) == (b"second", ["arrived"])
    records.message(b"third", recorded=False)
    assert latest(testbed, records, journeys) == (b"third", ["arrived by an unrecorded way"])


def test_view_tells_its_own_page_from_another_and_notices_a_new_testbed(testbed, tmp_path):
    old = create_testbed(tmp_path / "net", testbed.settings, [], reserve=lambda *_: 10_000)
    with serve_page(testbed, 0) as address:
        assert find_page(testbed, urlsplit(address).port) == address
        assert find_page(old, urlsplit(address).port) is None
    shutil.rmtree(old.folder)
    shutil.copytree(testbed.folder, old.folder)
    assert await_change(old, every_s=0).roster == testbed.roster


def test_the_page_of_a_stopped_testbed_says_so_and_traces_nothing(testbed):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serve_page(testbed, 0) as address:
        network, state = (
            json.load(opener.open(f"{address}{n}.json")) for n in ("network", "state")
        )
        with pytest.raises(urllib.error.HTTPError) as refusal:
            opener.open(f"{address}sky.json")
        assert refusal.value.read() == b"the emulator does not answer"
    assert not network["trace"] and state["message"] is None
    assert state["ready"] == 0 and state["findings"][0].endswith("and 5 more: not running")


def test_a_metrics_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(OrbitmixError, match=f"TCP port {port} .* in use .*testbed.metrics"):
            listen_for_scrapes("127.0.0.1", port)


def provider(name, problems=(), running=True):
    daemon = Daemon("provider", name, Path(), Peer(f"provider {name}", ("127.0.0.1", 1), b""), [1])
    counters = {"packets_sent": 2_000_000, "messages_delivered": 12, "dropped_link_loss": 3}
    status = Status(4_000_000, list(problems), [], counters, {"link_loss": 0.015}, {})
    return Health(daemon, status, status.pid) if running else Health(daemon, None, None)


def test_status_of_fifty_providers_fits_a_screen_and_names_those_in_trouble():
    report = [provider(f"site-{number}") for number in range(40)]
    report += [provider(f"late-{number}", ["has no routes"]) for number in range(9)]
    report.append(provider("Llanfair\x1b[2Jpwllgwyngyllgogerychwyrndrobwll", running=False))
    text = as_text(report)
    lines = click.unstyle(text).splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80 and "\x1b[2J" not in text
    assert "80M packets, 480 out" in text and "147 lost on a link" in text and "1.5%" in text
    assert "provider late-2 and 6 more: has no routes" in text and "bwll: not running" in text
    assert all(f"site-{number} " in as_text(report, every=True) for number in range(40))
