"""A long message moves on while it is still arriving, and only a whole one ever counts."""

import sqlite3
from contextlib import closing
from itertools import pairwise
from random import Random

import pytest

from orbitmix.addressing import UserAddress
from orbitmix.client.mail import _store
from orbitmix.client.mail._store import MAX_DOWNLOADS, Store
from orbitmix.protocol import EXCHANGE, ClientCell, Mail, Upload
from orbitmix.provider import _uploads
from orbitmix.settings import Limits, Secrets
from orbitmix.simulation._world import World
from orbitmix.storage import PIECE_BYTES, Part, read_body, write_part
from tests.protocol.test_delivery import fill_disk, noise, tap_frames_from, uplink_of
from tests.testbeds import TINY, make_testbed

CHEAP = (
    "traffic.cover=false",
    "traffic.rate=40",
    "client.exchange_rate=2",
    "paths.mixes=1",
    "mix.delay_s=0.02",
    "packet.datagram_bytes=4000",
    "fec.n=4",
    "fec.k=4",
    "limits.partial_s=20",
    "limits.mailbox_bytes=1000000",
)
DATA = noise(600_000)
FILES = {"alice": "messages.db", "London": "spool.db", "Sydney": "mail.db", "bob": "messages.db"}


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("passing") / "net", *CHEAP, constellation=TINY)


@pytest.fixture
def world(testbed, tmp_path, monkeypatch):
    monkeypatch.setattr(_uploads, "_ABANDONED_S", 10.0)
    monkeypatch.setattr(_store, "_DOWNLOAD_LIFE_S", 20.0)
    with World.copy_of(testbed, tmp_path / "net", plain=True) as world:
        yield world.ready()


def on_disk(world, name):
    """The bytes of all bodies there, whole or not."""
    with closing(sqlite3.connect(world.configs[name].folder / FILES[name])) as db:
        return db.execute("SELECT total(length(data)) FROM pieces").fetchone()[0]


def send_until_bob_has_a_part(world):
    message_id = world.send("alice", "bob", DATA)
    world.run_until(lambda: on_disk(world, "bob"), 10, step_s=0.1)
    assert not world.sent("alice", message_id).handed and world.read("bob") == []
    return message_id


def arrives_once_and_leaves_nothing(world, message_id):
    assert world.settle("alice", message_id).state == "delivered"
    assert [message.data for message in world.receive("bob")] == [DATA]
    world.run(2)
    assert world.read("bob") == [] and not any(on_disk(world, name) for name in FILES)


@pytest.mark.parametrize(
    "name",
    [
        "London",
        "Sydney",
        *(pytest.param(user, marks=pytest.mark.long) for user in ("alice", "bob")),
    ],
)
def test_any_of_the_four_can_be_killed_while_all_hold_a_part(world, name):
    message_id = send_until_bob_has_a_part(world)
    world.restart(name)
    arrives_once_and_leaves_nothing(world, message_id)


def test_a_lost_chunk_is_made_up_before_later_stripes(world):
    count = iter(range(10**6))
    tap_frames_from(world, uplink_of(world, "London"), lambda *_: next(count) != 3)
    world.send("alice", "bob", DATA)
    world.run_until(lambda: world.total("messages_stored"), step_s=0.02)
    assert world.total("chunks_sent") > world.total("payload_chunks")
    assert on_disk(world, "bob") > len(DATA) / 3


def test_an_upload_that_is_abandoned_is_cleared_everywhere_and_can_be_taken_up_again(world):
    message_id = send_until_bob_has_a_part(world)
    world.kill("alice")
    world.run(3)
    with closing(Store(world.testbed.home("bob"), world.testbed.settings.limits)) as store:
        request = store.request_sync()
        world.run(2)
        assert store.sync() == (request, request, True)  # So `recv` does not wait for it.
    world.run(25)
    assert not any(on_disk(world, name) for name in ("London", "Sydney", "bob"))
    assert world.read("bob") == [] and not world["London"]._sender._tasks.providers()
    world.start("alice")
    arrives_once_and_leaves_nothing(world, message_id)


def test_a_refusal_ends_an_upload_half_way(world):
    sent = world.settle("alice", world.send("alice", "bob", bytes(3_000_000)), 5)
    assert (sent.reason, sent.handed) == ("refused: the message is too large", False)
    world.run(1)
    assert not any(on_disk(world, name) for name in FILES)
    assert not world["London"]._spool._early and world.total("messages_failed") == 1


@pytest.mark.long
def test_a_message_that_is_refused_after_a_part_was_fetched_is_never_seen(world):
    message_id = send_until_bob_has_a_part(world)
    fill_disk(world["Sydney"]._mailboxes._db, True)
    assert world.settle("alice", message_id).reason == "refused: the provider's disk is full"
    world.run(30)
    assert world.read("bob") == [] and not any(on_disk(world, name) for name in FILES)


@pytest.mark.long
def test_full_disks_half_way_only_hold_it_up(world):
    message_id = send_until_bob_has_a_part(world)
    for db in (disks := [world["London"]._spool._db, world["bob"]._written._db]):
        fill_disk(db, True)
    world.run(3)
    assert all("full" in world[name].alarms()[0] for name in ("alice", "bob"))
    assert not world.sent("alice", message_id).handed
    for db in disks:
        fill_disk(db, False)
    arrives_once_and_leaves_nothing(world, message_id)


def test_an_anonymous_message_leaves_only_once_it_is_whole(world):
    world.send("alice", "bob", DATA[:400_000], anonymous=True)
    world.run_until(lambda: world.total("chunks_sent"), step_s=0.05)
    assert world.total("messages_accepted") == 1


def test_users_who_reserve_all_the_room_shut_out_no_other(world, monkeypatch):
    monkeypatch.setattr(_uploads, "_MAX_SPOOLED", 0)
    bob, size = UserAddress.of(world.configs["bob"].secrets, 17), 8 << 20

    def reserve(count):
        uploads = [
            Upload(bytes([n]) * 16, bob.provider, bob.mailbox, size, 60, None, 0, b"x")
            for n in range(count)
        ]
        cell = ClientCell(5000, False, 0, [], [], [], [], uploads)
        return world.call(world.configs["London"].member.peer, EXCHANGE, cell, Secrets().control)

    with monkeypatch.context() as patch:
        patch.setattr(_uploads, "_MAX_SPOOLED", 100)
        assert len(reserve(8).uploaded) == len(reserve(8).uploaded) == 8
        late = reserve(8)
        assert (len(late.uploaded), late.trouble) == (2, "the provider is busy")
    sent = [world.send("alice", "bob", data) for data in (DATA[:100_000], "short")]
    before_room_is_freed_s = world.now_s + 8
    assert {world.settle("alice", each).state for each in sent} == {"delivered"}
    assert world.now_s < before_room_is_freed_s


def test_any_range_of_a_body_reads_as_it_was_written(tmp_path):
    rng = Random(0)
    with closing(Store(tmp_path, Limits())) as store:
        cuts = [0, 1, PIECE_BYTES + 1, 4 * PIECE_BYTES, 150_000]
        for start, end in pairwise(cuts):
            write_part(store._db, Part(7, start, DATA[start:end]))
        for offset in cuts + rng.sample(range(150_000), 30):
            for size in 0, 1, PIECE_BYTES, rng.randrange(200_000):
                assert read_body(store._db, 7, offset, size) == DATA[:150_000][offset:][:size]


def test_two_processes_can_fetch_one_message_and_downloads_are_bounded(tmp_path):
    def part(start, end, name=bytes(16), size=100):
        return Mail(name, size, start, DATA[start:end])

    with closing(Store(tmp_path, Limits())) as store:
        store.deliver([Mail(bytes(16), 50, 0, b"of another size")], 0)
        store.deliver([part(0, 30), part(0, 20), part(10, 60), part(70, 100)], 0)
        assert store.downloads() == {bytes(16): (100, 60)} and store.next_unread() is None
        store.deliver([part(50, 100), part(0, 100)], 0)
        assert store.next_unread() == (bytes(16), DATA[:100]) and store.mark_read(bytes(16))
        for number in range(1, 20):
            store.deliver([part(0, 10, bytes([number]) * 16)], number)
        (pieces,) = store._db.execute("SELECT count(*) FROM pieces").fetchone()
        assert len(store.downloads()) == pieces == MAX_DOWNLOADS and store.next_unread() is None
