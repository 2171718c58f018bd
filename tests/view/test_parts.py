"""What the page, the metrics and `status` are made of, without a process."""

import json
import socket
import urllib.request
from pathlib import Path

import click
import numpy as np
import pytest

from orbitmix.daemon._metrics import listen_for_scrapes
from orbitmix.deploy.health import Health
from orbitmix.deploy.journeys import Journeys
from orbitmix.deploy.status import as_text
from orbitmix.deploy.testbed import Daemon
from orbitmix.deploy.view import serve_page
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


def test_the_page_of_a_stopped_testbed_says_so_and_traces_nothing(testbed):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serve_page(testbed, 0) as address:
        network, state = (
            json.load(opener.open(f"{address}{n}.json")) for n in ("network", "state")
        )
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
    assert "80M packets, 480 out" in text and "147 link loss" in text and "1.5%" in text
    assert "provider late-2 and 6 more: has no routes" in text and "bwll: not running" in text
    assert all(f"site-{number} " in as_text(report, every=True) for number in range(40))
