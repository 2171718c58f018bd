"""Walks, and mixing at every satellite, in running daemons."""

from unittest import mock

import pytest
from msgspec.structs import replace

from orbitmix.delivery import Capacity, Loops
from orbitmix.errors import InputError
from orbitmix.packet import Geometry
from orbitmix.settings import geometry_of
from tests.directory.dishonest import Dishonest
from tests.protocol.test_paths import journeys_of
from tests.testbeds import TINY, make_testbed

LIGHT = ("traffic.rate=3", "mix.loop_rate=1", "mix.delay_s=0.02", "client.exchange_rate=2")
WALK = ("paths.strategy=walk", "paths.length=6")
ALL = "paths.mixes=all"


@pytest.mark.parametrize(
    "changes",
    [
        (ALL, *WALK),
        (ALL, "mix.min_buffer=2", "mix.max_hold_s=0.05"),
        pytest.param((*WALK, "mix.share=0.5"), marks=pytest.mark.long),
        pytest.param((ALL, *WALK, "client.routing=client"), marks=pytest.mark.long),
        pytest.param((ALL, "paths.strategy=shortest"), marks=pytest.mark.long),
        pytest.param((ALL, "paths.strategy=random"), marks=pytest.mark.long),
    ],
    ids=" ".join,
)
def test_a_message_its_receipt_and_every_loop_get_through(start, monkeypatch, changes):
    sent = mock.create_autospec(Loops.send, side_effect=Loops.send)
    monkeypatch.setattr(Loops, "send", sent)
    world = start(*LIGHT, "testbed.trace=true", *changes, constellation=TINY)
    message_id = world.send("alice", "bob", "hello")
    assert world.settle("alice", message_id).state == "delivered"
    assert world.receive("bob")[0].text == "hello"
    world.run_until(lambda: all(world.total("loops_returned", r) for r in ("provider", "mixnode")))
    assert world.total("loops_lost") == 0
    loops = [call.args[1].way.itinerary.path for call in sent.call_args_list]
    past_their_maker = sum(loop.nodes[1:-1].count(loop.nodes[0]) for loop in loops)
    assert (world.total("switched") > past_their_maker) == (ALL not in changes)
    journeys = [each.satellites for each in journeys_of(world, message_id) if each.arrived]
    assert journeys or "client.routing=client" in changes
    for stops in journeys:
        assert sum(bool(stop.became) for stop in stops) == (len(stops) if ALL in changes else 3)
        assert WALK[0] not in changes or len({stop.node for stop in stops}) == len(stops) == 6


def test_a_list_of_links_that_leaves_out_those_of_the_routes_is_refused(start):
    def half_the_links(directory, document, records, name):
        return replace(document, links=document.links[: len(document.links) // 2]), records

    world = start(*LIGHT, *WALK, constellation=TINY)
    world.kill("Sydney")  # London would answer its round trips.
    world.run(1)
    Dishonest(world, half_the_links)
    world.restart("London")
    world.run(1.5)
    assert "cut off more drawn mixes" in world["London"].alarms()[0]
    assert world["London"].scheduler.counters["packets_sent"] == 0


def test_init_makes_room_for_every_mix_and_says_so(tmp_path, capsys):
    settings = make_testbed(tmp_path / "net", ALL, constellation="iridium").settings
    assert f"datagrams of {settings.packet.datagram_bytes} bytes" in capsys.readouterr().err
    assert settings.packet.datagram_bytes > 1232
    room, usual = (Capacity.of(each) for each in (geometry_of(settings), Geometry()))
    assert room.round_trip_bytes == pytest.approx(usual.round_trip_bytes, abs=1)


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ((ALL, "packet.datagram_bytes=600"), "too little room"),
        ((WALK[0], "paths.length=17"), "more than the 16 satellites"),
        ((WALK[0], "paths.length=2"), r"less than paths\.mixes"),
        ((WALK[0], "paths.length=12", "packet.route_hops=10"), "walks of 9 satellites"),
        (("paths.mixes=most",), r"paths\.mixes"),
    ],
)
def test_init_refuses_paths_that_cannot_be_had(tmp_path, changes, error):
    with pytest.raises(InputError, match=error):
        make_testbed(tmp_path / "net", *changes, constellation=TINY)
