"""How well streams use the slots, by the virtual clock."""

import statistics
from random import Random

import pytest

from orbitmix.delivery import Segments, Slot
from orbitmix.protocol import Dispatch, Lane, SegmentsUp, alias_of
from orbitmix.settings import load_config
from orbitmix.simulation._world import START_S
from tests.streams.ends import Pair
from tests.streams.slots import Provider, Slots
from tests.testbeds import TINY, make_testbed

DATA = Random(0).randbytes(2_000_000)


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    """The benchmark's rate, and its sizes of packets."""
    sizes = "packet.segment_hops=13", "packet.route_hops=32"
    folder = tmp_path_factory.mktemp("net") / "net"
    testbed = make_testbed(folder, "traffic.rate=500", *sizes, constellation=TINY, providers=2)
    return {d.name: load_config(d.config, d.role) for d in testbed.daemons if d.role == "client"}


def efficiency(slots, meanwhile=lambda: None):
    """Of a download, from its request to its last byte."""
    pair = Pair(slots, "alice", "bob")
    assert slots.run(30, lambda: pair.callee.stream)
    began_s = slots.now_s
    pair.caller.write(b"GET")
    assert slots.run(30, lambda: pair.callee.got)
    pair.callee.write(DATA, end=True)
    while not slots.run(0.1, lambda: len(pair.caller.got) == len(DATA)):
        assert slots.now_s < began_s + 60
        meanwhile()
    assert pair.caller.got == DATA
    return len(DATA) / (slots.now_s - began_s) / slots.bytes_per_s


def test_a_download_fills_the_slots_even_while_a_stranger_floods_the_mailbox(fast):
    slots = Slots(fast)
    alice = slots["alice"].address
    junk = [Segments(alice.mailbox, [b"\2" + bytes(800)] * 70)]
    assert efficiency(slots, lambda: slots.providers[alice.provider].responder.accept(junk)) > 0.74
    assert slots.counters["dropped_segment_queue_full"] > 1000


def test_losses_at_the_end_of_a_download_wait_for_no_time_out(fast):
    assert efficiency(Slots(fast, loss=0.05)) > 0.58


@pytest.mark.long
@pytest.mark.parametrize(
    ("trouble", "least"), [({}, 0.77), ({"stall_s": 0.3}, 0.71), ({"loss": 0.25}, 0.38)]
)
def test_the_mean_efficiency(fast, trouble, least):
    assert statistics.mean(efficiency(Slots(fast, seed, **trouble)) for seed in range(8)) > least


def test_nobody_can_take_over_an_alias_that_they_know(fast):
    switch, seed = Provider(fast["alice"], Random(0)).switch, b"alice's secret"
    for owner, (mailbox, claim) in enumerate([(b"x", alias_of(seed)), (b"a", seed), (b"y", seed)]):
        switch.from_client(owner, mailbox * 20, SegmentsUp(claim, [], []), 3000)
    switch.hold(alias_of(seed), b"hers")
    got = [switch.to_client(0, name * 20, 3000).segments for name in (b"x", b"y", b"a")]
    assert got == [[], [], [b"hers"]]


def test_copies_travel_apart_and_only_in_room_that_nothing_else_wants(fast):
    provider, far_end = Provider(fast["alice"], Random(0)), fast["alice"].roster.provider_nodes[1]
    key, bulk = b"k" * 40, b"b" * 900
    dispatches = [Dispatch(far_end, bytes(8), Lane.LARGE, bulk)]
    dispatches += [Dispatch(far_end, bytes(8), Lane.URGENT, key, copies=2)]
    provider.switch.from_client(1, bytes(20), SegmentsUp(b"", dispatches, []), 3000)
    slot = Slot(far_end, False, START_S, 0, 0, 1, 0)
    packets = [[each.request.segments for each in provider.tasks.fill(slot)] for _ in range(5)]
    assert packets == [[[key]], [[bulk]], [[key]], [[key]], []]
