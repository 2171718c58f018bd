"""Streams through the daemons' own cores."""

from random import Random

from orbitmix.addressing import read_contacts, write_contacts
from orbitmix.delivery import Segments
from orbitmix.protocol import Dispatch, Lane, SegmentsUp
from orbitmix.streams import Fault
from tests.streams.ends import Pair

QUIET = ("mix.loop_rate=0", "client.exchange_rate=5")


def download(world, size):
    pair, data = Pair(world, "alice", "bob"), Random(size).randbytes(size)
    pair.callee.write(data, end=True)
    return pair, data


def test_a_download_fills_the_slots_and_starves_neither_a_keystroke_nor_a_message(start):
    world = start(*QUIET)
    shell = Pair(world, "alice", "bob")
    pair, data = download(world, 90_000)
    world.run_until(lambda: len(pair.caller.got) > 15_000)
    shell.callee.write(b"$")
    world.run_until(lambda: shell.caller.got, within_s=3)
    world.send("bob", "alice", "still here")
    assert [each.text for each in world.receive("alice", within_s=5)] == ["still here"]
    assert not pair.caller.ended
    world.run_until(lambda: pair.caller.ended, within_s=25)
    assert pair.caller.got == data and world.total("chunks_picked_up") > 10
    assert world.read("alice") == world.read("bob") == []


def test_a_download_outlasts_loss_and_a_restart_of_each_provider(start):
    world = start(*QUIET, "links.loss=0.015", "links.retries=0")
    pair, data = download(world, 40_000)
    for provider, size in ("Sydney", 1), ("London", 15_000):
        world.run_until(lambda size=size: len(pair.caller.got) >= size)
        world.restart(provider)
    world.run_until(lambda: pair.caller.ended, within_s=90)
    assert pair.caller.got == data


def test_streams_work_when_messages_choose_the_slots(start):
    world = start(*QUIET, "traffic.strict=false")
    pair, data = download(world, 20_000)
    world.run_until(lambda: pair.caller.ended, within_s=20)
    assert pair.caller.got == data


def test_a_segment_fits_a_cell_even_if_packets_are_huge_and_rare(start):
    world = start(*QUIET, "packet.datagram_bytes=9000", "traffic.rate=2", "traffic.cover=false")
    pair, data = download(world, 20_000)
    world.run_until(lambda: pair.caller.ended)
    assert pair.caller.got == data


def test_the_daemon_follows_its_users_contacts(start):
    world = start(*QUIET, "traffic.cover=false")
    home = world.configs["bob"].folder
    for contacts, fault in ({}, Fault.STRANGER), (read_contacts(home), None):
        write_contacts(home, contacts)
        world.run(2)
        pair = Pair(world, "alice", "bob")
        world.run_until(lambda pair=pair: pair.caller.fault or pair.callee.stream)
        assert pair.caller.fault == fault


def test_a_provider_holds_only_so_much_for_a_user_and_not_for_long(start):
    world = start(*QUIET, "traffic.rate=2")
    london, mailbox = world["London"], world["alice"].switchboard._address.mailbox
    switch, counters = london._responder._switch, london.scheduler.counters
    world.kill("alice")
    london._responder.accept([Segments(mailbox, [bytes(800)] * 500), Segments(bytes(20), [b""])])
    assert counters["dropped_client_not_listening"] == 1
    assert (dropped := counters["dropped_segment_queue_full"]) > 400
    flood = [Dispatch(49, bytes(8), Lane.LARGE, bytes(800), 2)] * 500
    wrong = [
        Dispatch(3, bytes(20), Lane.SMALL, b""),
        Dispatch(49, bytes(20), Lane.URGENT, bytes(9999)),
    ]
    switch.from_client(1, mailbox, SegmentsUp(b"", wrong + flood, []), 3000)
    assert counters["dropped_segment_queue_full"] > dropped + 400
    assert counters["dropped_bad_segment"] == 2
    world.run(60)
    assert switch._held_bytes == switch._queues._used_bytes.total() == 0
