"""Long messages go by way of every provider, and survive whatever those do with them."""

from random import Random

import pytest

from orbitmix.delivery import Parked, ParkedChunk, ReceiptRequest, Spot
from orbitmix.errors import PeerError
from orbitmix.provider._parking_lot import ParkingLot
from orbitmix.settings import Limits
from orbitmix.transport import Scheduler
from tests.protocol.test_paths import journeys_of

CHEAP = ("paths.mixes=1", "mix.loop_rate=0", "client.exchange_rate=2", "mix.delay_s=0.05")
DATA = Random(0).randbytes(20_000)


@pytest.fixture
def world(start):
    return start(*CHEAP, "testbed.trace=true", "traffic.loop_share=0.05", providers=4)


def deliver(world, within_s=120):
    message_id = world.send("alice", "bob", DATA)
    assert world.settle("alice", message_id, within_s).state == "delivered"
    assert [message.data for message in world.receive("bob")] == [DATA]
    return message_id


def test_every_provider_holds_its_share_the_senders_own_too(world):
    journeys = journeys_of(world, deliver(world))
    places = [each.parked_at for each in journeys if each.arrived]
    london, sydney, *others = world.testbed.roster.provider_nodes
    counts = [places.count(place) for place in (london, *others)]
    assert min(counts) >= 4 and max(counts) <= 2 * min(counts) and sydney not in places
    assert min(counts) <= places.count(None) < sum(counts)  # Direct, in round trips too.


def test_a_provider_that_is_down_and_one_that_throws_chunks_away_only_cost_time(world):
    down, spiteful = world.names("provider")[2:]
    world.kill(down)
    world[spiteful]._lot.park = lambda parked: None
    deliver(world)
    assert world.total("chunks_parked") > 2 * world.total("chunks_picked_up") > 0


def test_if_all_throw_chunks_away_direct_slots_carry_the_message(world, monkeypatch):
    monkeypatch.setattr(ParkingLot, "park", lambda lot, parked: None)
    deliver(world)
    assert world.total("chunks_parked") > world.total("chunks_picked_up") == 0


@pytest.mark.parametrize("name", ["London", "Sydney"])
def test_either_end_can_be_killed_half_way(world, name):
    world.send("alice", "bob", DATA)
    world.run_until(lambda: world.total("chunks_picked_up") > 5)
    world.restart(name)
    assert [message.data for message in world.receive("bob")] == [DATA]


def test_a_stranger_who_announces_many_messages_and_fills_the_lots_only_slows_others(world):
    mailbox, rng = world.configs["Sydney"].own.mailboxes[0], Random(1)
    for _ in range(200):
        announcement = ReceiptRequest(rng.randbytes(16), mailbox, 5000, 6, rng.randbytes(16))
        world["Sydney"]._responder.accept([announcement])
    for name in world.names("provider"):
        for _ in range(world[name].settings.limits.parked_bytes // 1500):
            world[name]._lot.park(Parked(rng.randbytes(16), DATA[:900]))
    assert world.total("parked_evicted")
    # One message in ten has gone by direct slots before a pickup happens to ask after it.
    assert any(deliver(world) and world.total("chunks_picked_up") for _ in range(4))


def test_a_sender_parks_no_more_than_its_window_for_a_provider_that_is_down(start):
    world = start(*CHEAP, "traffic.loop_share=0.01", "traffic.rate=30")
    world.kill("Sydney")
    world.send("alice", "bob", bytes(500_000))
    world.run_until(lambda: world.total("chunks_parked") > 170, 90)
    world.run(5)
    assert world.total("chunks_parked") < 185


def test_a_burst_of_short_messages_shares_packets(world):
    sent = [world.send("alice", "bob", f"number {number}") for number in range(40)]
    assert len(world.receive("bob", 40, within_s=12)) == 40  # Direct slots come three a second.
    assert {world.settle("alice", each).state for each in sent} == {"delivered"}


def test_a_lot_gives_each_chunk_once_in_order_and_forgets_the_old():
    scheduler = Scheduler(0.0)
    lot = ParkingLot(Limits(parked_bytes=3500, parked_s=60), scheduler)
    for number in range(4):
        lot.park(Parked(b"ab"[number % 2 :][:1], bytes([number])))
    assert [lot.pick_up([b"c", b"b"]) for _ in range(3)] == [
        Parked(b"b", b"\1"), Parked(b"b", b"\3"), None,
    ]  # fmt: skip
    assert len(lot) == 1 and scheduler.counters["parked_evicted"] == 1
    scheduler.advance(66)
    assert lot.pick_up([b"a"]) is None and scheduler.counters["parked_expired"] == 1


def test_a_parked_chunk_opens_only_in_its_spot_and_shows_nothing():
    here, there = Spot(bytes(16), 1), Spot(bytes(16), 2)
    chunk = ParkedChunk(7, 1, 2, b"the owl flies")
    parked, elsewhere = here.seal(chunk, 100), there.seal(chunk._replace(data=b"owl"), 100)
    assert here.open(parked) == chunk and b"owl" not in parked.sealed
    assert parked.spot != elsewhere.spot and len(parked.sealed) == len(elsewhere.sealed)
    with pytest.raises(PeerError, match="bad_parked_chunk"):
        there.open(parked)


def test_of_many_parked_messages_the_first_do_not_wait_for_the_last(world):
    for _ in range(30):
        world.send("alice", "bob", DATA[:4000])
    world.receive("bob", 2)
    assert world.total("chunks_sent") < world.total("payload_chunks") / 2
