"""The keying of a whole network's links, on the virtual clock."""

import logging

import pytest

from orbitmix.links._end import HEADER, LinkKind
from orbitmix.links._keying import LINGER_S
from orbitmix.protocol import Fault, FaultChange
from orbitmix.simulation._world import World
from tests.anonymity.wiretap import is_frame
from tests.testbeds import TINY, make_testbed

QUIET = ("traffic.cover=false", "client.exchange_rate=1")
ONE_PACKET = (*QUIET, "fec.n=1", "fec.k=1", "delivery.resend=false")


@pytest.fixture
def start(tmp_path_factory):
    def start(*assignments, **options):
        folder = tmp_path_factory.mktemp("keying") / "net"
        return World(make_testbed(folder, *assignments, constellation=TINY), **options)

    return start


def record_handshakes(world):
    """When each datagram of a handshake arrives, its two nodes and its kind."""
    nodes = {m.node_port(node): node for m in world.testbed.roster.members for node in m.nodes}
    seen = []

    def tap(time_s, source, target, data):
        if source in nodes and not is_frame(data):
            seen.append((time_s, nodes[source], nodes[target], HEADER.unpack_from(data)[2]))

    world.taps.append(tap)
    return seen


def test_handshakes_are_the_same_with_and_without_traffic_under_loss(start):
    def handshakes(busy):
        with start(*QUIET, "links.loss=0.1", "routing.epoch_s=5", "mix.key_epoch_s=8") as world:
            seen = record_handshakes(world)
            world.run(1)
            for _ in range(5 * busy):
                world.send("alice", "bob", bytes(4000))
            world.run(8)
            assert (world.total("link_sent") > 100) == busy
            assert world.total("link_handshakes") > 3 * world["mixnode-1"].gauges()["links_up"]
            return sorted((round(time_s, 3), *rest) for time_s, *rest in seen)

    assert handshakes(busy=False) == handshakes(busy=True)


def test_no_frame_finds_its_link_unkeyed_as_links_change_and_keys_turn(start):
    settings = ("time.speed=100", "routing.epoch_s=5", "mix.key_epoch_s=15", "links.loss=0.1")
    light = ("traffic.rate=5", "mix.loop_rate=0", "client.exchange_rate=0.5", "links.step_s=60")
    skews_s = {"mixnode-1": 2.0, "mixnode-2": -2.0, "London": -2.0, "Sydney": 2.0}
    with start(*settings, *light, skews_s=skews_s) as world:
        world.ready()
        first = {name for host in skews_s for name in world[host]._links._links}
        world.run(25)
        assert {name for host in skews_s for name in world[host]._links._links} - first
        assert world.total("link_received") > 300
        drops = {name for host in skews_s for name in world[host].scheduler.counters}
        assert not drops & {"dropped_link_unkeyed", "dropped_bad_link_mac", "dropped_link_down"}


def test_a_single_packet_arrives_right_after_any_daemon_on_its_way_restarts(start):
    with start(*ONE_PACKET) as world:
        for name in "mixnode-1", "mixnode-2", "London", "Sydney":
            world.ready().restart(name)
            world.ready(within_s=3).send("alice", "bob", name)
            assert world.receive("bob", within_s=10)[0].text == name


def test_a_frame_waits_a_moment_for_its_key_and_no_longer(start):
    with start(*QUIET) as world:
        layer = world["mixnode-1"]._links
        world.taps.append(lambda time_s, source, target, data: time_s > until_s or source != port)
        port = world.configs["mixnode-1"].member.node_port(0)
        until_s, frame = world.now_s + 3, bytes(world.configs["London"].geometry.frame_bytes)
        world.run(0.5)
        assert layer.problems() == ["keying its links"] and layer.links_unkeyed()
        layer.send(0, 1, frame, world.now_s)
        world.run(2)
        layer.send(0, 1, frame, world.now_s)
        world.run(1.5)
        assert world.total("dropped_link_unkeyed") == world.total("link_received") == 1
        assert not layer.links_unkeyed()


def test_a_cut_link_carries_no_handshake_loses_its_keys_and_gets_new_ones(start):
    with start(*QUIET, "routing.epoch_s=10", "mix.key_epoch_s=20") as world:
        world.ready().fault(FaultChange("cut", Fault(link=(0, 1)), 0, LINGER_S + 4))
        seen = record_handshakes(world)
        world.run(LINGER_S + 2)
        assert seen and not any({a, b} == {0, 1} for _, a, b, _ in seen)
        assert not {0 << 16 | 1, 1 << 16 | 0} & world["mixnode-1"]._links._links.keys()
        world.run(4)
        kinds = [kind for _, a, b, kind in seen if {a, b} == {0, 1}]
        assert kinds[0] == LinkKind.HELLO and kinds[-1] == LinkKind.CONFIRM


def test_other_versions_are_named_in_status_and_the_log_and_garbage_is_not(start, caplog):
    with start(*QUIET) as world, caplog.at_level(logging.WARNING, "orbitmix"):
        host, london = (world.configs[name].member for name in ("mixnode-1", "London"))
        released = HEADER.pack(1, london.first_node, 200) + bytes(1228)
        world.ready().inject(host.node_port(0), released)
        assert world["mixnode-1"].report().alarms == []
        world.inject(host.node_port(0), released, london.node_port(london.first_node))
        world.inject(host.port, b"\x10" + bytes(1231))
        world.run(1)
        link, control = world["mixnode-1"].report().alarms
        assert link.startswith("provider London speaks version 1 of the link protocol, and this")
        assert control.startswith("a caller speaks version 1 of the control protocol, and this")
        assert sorted(caplog.messages) == [f"alarm: {control}", f"alarm: {link}"]
        world["mixnode-1"].scheduler.now_s += 60
        assert world["mixnode-1"].report().alarms == []
