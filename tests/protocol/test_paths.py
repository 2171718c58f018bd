"""What happens on the links: disjoint paths, what an observer sees, churn and faults."""

from collections import Counter, defaultdict
from itertools import pairwise

import pytest

from orbitmix.deploy.monitor.journeys import Journeys
from orbitmix.protocol import TRACE, Fault, FaultChange
from tests.anonymity.wiretap import is_frame

QUIET = "traffic.cover=false"


def link_ports(world):
    return {port: node for node, (_, port) in world.testbed.roster.node_addresses().items()}


def journeys_of(world, message_id):
    class Operator:
        def call_each(self, peers, method, request, patience_s):
            return [world.call(peer, TRACE, request) for peer in peers]

    journeys = Journeys(world.testbed)
    journeys.gather(Operator())
    return [each for each in journeys.all() if each.message_id == message_id]


@pytest.mark.parametrize(("n", "k", "lost"), [(2, 1, 1), (3, 2, 1), (4, 2, 2), (3, 2, 2)])
def test_a_message_survives_the_loss_of_n_minus_k_paths_and_no_more(start, n, k, lost):
    world = start(QUIET, f"fec.n={n}", f"fec.k={k}", "delivery.resend=false", "testbed.trace=true")
    london = world.testbed.roster.named("provider", "London")
    uplink, departures = london.node_port(london.first_node), []

    def cut_the_first_paths(time_s, source, target, data):
        if source == uplink and is_frame(data):
            departures.append(target)
            return len(departures) > lost
        return True

    world.taps.append(cut_the_first_paths)
    message_id = world.send("alice", "bob", "through the gaps")
    survives = lost <= n - k
    assert world.settle("alice", message_id).state == ("delivered" if survives else "failed")
    world.run(2)
    assert [message.text for message in world.read("bob")] == ["through the gaps"] * survives
    assert [each.arrived for each in journeys_of(world, message_id)].count(True) == n - lost


def test_chunks_take_node_disjoint_paths_with_three_mixes_each(start):
    world = start(QUIET, "fec.n=2", "fec.k=1", "testbed.trace=true", constellation="oneweb")
    sent = [world.send("alice", "bob", "hello") for _ in range(5)]
    for message_id in sent:
        world.settle("alice", message_id)
    world.run(3)
    for message_id in sent:
        one, other = (each.satellites for each in journeys_of(world, message_id))
        assert {stop.node for stop in one}.isdisjoint(stop.node for stop in other)
        assert [sum(bool(stop.became) for stop in path) for path in (one, other)] == [3, 3]


def test_no_plaintext_and_no_repeated_bytes_on_any_link(start):
    world = start("traffic.rate=5", "client.exchange_rate=2", real_pir=True)
    seen, on_satellite_links = [], link_ports(world)
    world.taps.append(lambda time_s, source, target, data: seen.append((source, data)))
    secret = "the owl flies at midnight"
    message_id = world.send("alice", "bob", secret * 40)
    assert world.receive("bob")[0].text == secret * 40
    world.run(2)
    assert sum(source in on_satellite_links for source, _ in seen) > 200
    assert {len(data) for _, data in seen} == {1232}
    for known in secret.encode()[:8], message_id, world.sent("alice", message_id).mailbox[4:]:
        assert not any(known in data for _, data in seen)
    # Any run of 23 bytes that came twice would hold one of the aligned blocks.
    blocks = Counter(data[at : at + 12] for _, data in seen for at in range(0, 1221, 12))
    assert max(blocks.values()) == 1
    shifted = (data[at : at + 12] for _, data in seen for at in range(1221) if at % 12)
    assert not any(block in blocks for block in shifted)
    for file in (world.testbed.folder / "daemons").rglob("*.db*"):
        assert secret.encode() not in file.read_bytes()


def test_a_packet_takes_as_long_as_light_does_on_each_link(start):
    world = start(QUIET, "testbed.trace=true")
    message_id = world.send("alice", "bob", "hello")
    world.settle("alice", message_id)
    emulator, stops = world["emulator"], journeys_of(world, message_id)[0].stops
    for here, there in pairwise(stops[1:]):
        snapshot = emulator.topology.at(emulator.emulated_s(here.time_s))
        (link,) = (snapshot.pairs == sorted([here.node, there.node])).all(axis=1).nonzero()[0]
        if not here.became:
            assert there.time_s - here.time_s == pytest.approx(snapshot.delay_s[link], abs=5e-4)


@pytest.mark.parametrize(
    ("mode", "loses"),
    [("predictive", False), ("snapshot", True)],
)
@pytest.mark.long
def test_only_predictive_routes_outlast_churn(start, mode, loses):
    world = start(
        f"routing.mode={mode}", "links.model=range:1450", "traffic.rate=2", "mix.loop_rate=0",
        "client.exchange_rate=0.5", "links.reroute=false", constellation="oneweb",
    )  # fmt: skip
    world.run(70)
    assert world.total("epochs") >= 3 and world.total("packets_received") > 80
    assert bool(world.total("dropped_link_down")) == loses


def test_the_directory_routes_around_a_fault_after_its_lag(start):
    world = start(
        "routing.fault_lag_s=10", "links.reroute=false", "mix.loop_rate=0", "traffic.rate=10"
    )
    world.fault(*(FaultChange("cut", Fault(satellite=node)) for node in range(0, 48, 8)))
    world.run(9)
    assert world.total("dropped_link_down") > 0 and world.total("tables_rebuilt") == 0
    world.run(8)
    dropped = world.total("dropped_link_down")
    assert world.settle("alice", world.send("alice", "bob", "around")).state == "delivered"
    world.run(10)
    assert world.total("dropped_link_down") == dropped


def test_the_same_satellites_mix_for_a_whole_key_epoch(start):
    world = start(QUIET, "routing.epoch_s=10", "mix.key_epoch_s=40", "mix.share=0.2")
    mixes = defaultdict(set)
    for _ in range(9):
        world.run(10)
        for epoch in world["London"]._routes.epochs.offered:
            mixes[epoch.document.key_epoch].add(tuple(epoch.routes.mixes))
    assert [len(sets) for sets in mixes.values()] == [1, 1, 1]
    assert len(set().union(*mixes.values())) == 3


def test_a_message_waits_out_a_blackout_of_its_region(start):
    world = start(QUIET, "routing.fault_lag_s=1")
    world.fault(FaultChange("cut", Fault(region=(-33.9, 151.2, 500)), for_s=40))
    world.run(1)
    message_id = world.send("alice", "bob", "are you there?")
    world.run(35)
    assert world.sent("alice", message_id).state == "queued"
    assert world.settle("alice", message_id).state == "delivered"


def test_emulated_time_stands_still_between_down_and_up_but_not_in_a_crash(start):
    world = start(QUIET, "time.speed=3")

    def emulated_s():
        return world["emulator"].emulated_s(world.now_s)

    before_s = emulated_s()
    world["emulator"].close()
    world.kill("emulator")
    world.run(20)
    world.start("emulator")
    assert emulated_s() == pytest.approx(before_s, abs=1)
    world.kill("emulator")
    world.run(10)
    world.start("emulator")
    assert emulated_s() == pytest.approx(before_s + 30, abs=1)
