"""Exactly once, within limits, and never failing in silence."""

import shutil
import sqlite3
from itertools import pairwise
from random import Random

import pytest

from orbitmix.addressing import UserAddress, read_contacts, write_contacts
from orbitmix.delivery import Chunk
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.settings import Secrets, load_config
from tests.anonymity.wiretap import is_frame
from tests.testbeds import TINY

QUIET = "traffic.cover=false"
FAST = "traffic.rate=200"


def noise(size):
    return Random(size).randbytes(size)


def uplink_of(world, name):
    provider = world.testbed.roster.named("provider", name)
    return provider.node_port(provider.first_node)


def tap_frames_from(world, port, passes):
    """`passes` gets each frame's time and target port. Handshakes are left alone."""

    def tap(time_s, source, target, data):
        return source != port or not is_frame(data) or passes(time_s, target)

    world.taps.append(tap)


def test_a_lost_chunk_costs_one_more_and_not_the_message(start):
    world = start(QUIET, FAST, "fec.n=8", "fec.k=8")
    uplink, count = uplink_of(world, "London"), iter(range(10**6))
    tap_frames_from(world, uplink, lambda *_: next(count) not in (3, 20, 21))
    assert world.settle("alice", world.send("alice", "bob", noise(60_000))).state == "delivered"
    # Three were lost, and a few more may still have been in a mix when a receipt was written.
    assert 3 <= world.total("chunks_sent") - world.total("payload_chunks") < 8
    assert world.receive("bob")[0].data == noise(60_000)


def test_lost_receipts_and_restarts_do_not_deliver_twice(start):
    world = start(QUIET)
    uplink = uplink_of(world, "Sydney")
    tap_frames_from(world, uplink, lambda *_: False)
    message_id = world.send("alice", "bob", "once")
    assert world.receive("bob")[0].text == "once"
    world.run(2)
    for name in "Sydney", "London", "bob":
        world.restart(name)
    world.run(20)
    assert world.total("chunks_received") > 0 and world.sent("alice", message_id).state == "queued"
    world.taps.clear()
    assert world.settle("alice", message_id).state == "delivered"
    assert world.total("messages_stored") == 0 and world.read("bob") == []


def test_resends_take_new_paths_at_random_times(start):
    world = start(QUIET, "fec.n=1", "fec.k=1")
    uplink, departures = uplink_of(world, "London"), []
    tap_frames_from(world, uplink, lambda *departure: bool(departures.append(departure)))
    world.send("alice", "bob", "again")
    world.run_until(lambda: len(departures) >= 14, 600, step_s=5)
    gaps_s = [later - earlier for (earlier, _), (later, _) in pairwise(departures[9:])]
    assert len({target for _, target in departures}) > 1
    assert max(gaps_s) - min(gaps_s) > 0.5


def test_redundancy_follows_the_measured_loss(start, tmp_path):
    def chunks_per_payload(loss):
        world = start(
            "traffic.rate=20", "traffic.loop_share=0.5", f"links.loss={loss}", "mix.loop_rate=0",
            "links.retries=0",
            "traffic.strict=false", "client.exchange_rate=2",
        )  # fmt: skip
        world.run(20)
        world.settle("alice", world.send("alice", "bob", noise(25_000)))
        (tmp_path / "net").rename(tmp_path / f"at-{loss}")
        return world.total("chunks_sent") / world.total("payload_chunks")

    assert chunks_per_payload(0) < 1.1 < 1.5 < chunks_per_payload(0.08)


def test_a_long_message_does_not_hold_up_a_short_one(start):
    world = start("traffic.rate=40", QUIET)
    long_id = world.send("alice", "bob", noise(1_000_000))
    for wait_s in 2, 19:  # While it is being handed over, and after that.
        world.run(wait_s)
        assert world.settle("alice", world.send("alice", "bob", "quick"), 5).state == "delivered"
        assert world.receive("bob", within_s=2)[0].text == "quick"
    assert 0 < world.sent("alice", long_id).progress < 1


def test_mail_waits_for_a_recipient_who_is_offline(start):
    world = start(QUIET)
    world.kill("bob")
    assert world.settle("alice", world.send("alice", "bob", "later")).state == "delivered"
    world.restart("Sydney")
    world.start("bob")
    assert world.receive("bob")[0].text == "later"
    world.run(3)
    assert world["Sydney"].gauges()["mail"] == 0


def test_one_user_can_route_while_the_others_leave_it_to_their_providers(start):
    world = start()
    path = world.configs["alice"].folder / "config.toml"
    path.write_text(path.read_text() + '\n[settings.client]\nrouting = "client"\n')
    world.configs["alice"] = load_config(path, "client")
    world.restart("alice")
    assert world.settle("alice", world.send("alice", "bob", "my way"), 30).state == "delivered"
    assert world.total("messages_accepted") == 0 < world.total("chunks_sent", "client")


def test_traffic_goes_on_without_the_directory_and_then_says_why_not(start):
    world = start(
        "routing.epoch_s=20", "traffic.rate=3", "mix.loop_rate=0", "client.exchange_rate=2"
    )
    world.run(10)
    world.kill("directory-1")
    world.run(20)
    assert world.settle("alice", world.send("alice", "bob", "still"), 10).state == "delivered"
    world.run(30)
    (problem,) = world["London"].problems()
    assert "no valid routes" in problem and "directory-1" in problem
    message_id = world.send("alice", "bob", "again")
    world.start("directory-1")
    assert world.settle("alice", message_id, 20).state == "delivered"


def test_nothing_is_lost_when_epochs_and_keys_turn_under_clock_skew(start):
    turning = "routing.epoch_s=5", "mix.key_epoch_s=10", "time.speed=4"
    light = "traffic.rate=5", "mix.loop_rate=1", "client.exchange_rate=2"
    world = start(*turning, *light, constellation=TINY)
    for name, skew_s in ("London", -2.5), ("mixnode-1", 2.5), ("mixnode-2", -2.5), ("Sydney", 2.5):
        world.skews_s[name] = skew_s
        world.restart(name)
    world.ready().run(5)

    def dropped():
        counters = (world[name].scheduler.counters for name in world.processes)
        return sum(n for each in counters for key, n in each.items() if key.startswith("dropped_"))

    before = dropped()
    world.run(60)
    assert dropped() == before
    assert world.total("key_epochs_erased") >= 16 and world.total("loops_returned") > 100


def test_a_message_that_cannot_be_confirmed_fails_with_that_reason(start):
    world = start(QUIET, "delivery.deadline_s=30")
    world.kill("Sydney")
    sent = world.settle("alice", world.send("alice", "bob", "anyone?"), 40)
    assert (sent.state, sent.reason) == ("failed", "unconfirmed in time")
    world.kill("London")
    sent = world.settle("alice", world.send("alice", "bob", "anyone?"), 40)
    assert (sent.state, sent.reason) == ("failed", "unconfirmed in time")


@pytest.mark.parametrize("limit", ["limits.mailbox_messages=2", "limits.mailbox_bytes=4350"])
def test_a_full_mailbox_refuses_and_keeps_what_it_has(start, limit):
    world = start(QUIET, limit)
    world.kill("bob")
    sent = [world.settle("alice", world.send("alice", "bob", noise(2000)), 15) for _ in range(3)]
    assert [each.reason for each in sent] == ["", "", "refused: the mailbox is full"]
    world.start("bob")
    assert [message.id for message in world.receive("bob", 2)] == [s.id.hex() for s in sent[:2]]


def test_an_unknown_mailbox_refuses_a_long_message_early(start):
    world = start(QUIET, FAST)
    nobody = UserAddress.of(Secrets(), 49).text(world.testbed.roster)
    sent = world.settle("alice", world.send("alice", nobody, noise(1_000_000)), 30)
    assert (sent.state, sent.reason) == ("failed", "refused: no such mailbox")
    assert world.total("chunks_sent") < world.total("payload_chunks") / 2


def test_size_and_queue_limits_refuse_at_once(start):
    world = start(QUIET, "limits.message_bytes=1000", "limits.outbox_messages=2")
    with pytest.raises(InputError, match="too large"):
        world.send("alice", "bob", noise(1001))
    sent = [world.send("alice", "bob", noise(1000)) for _ in range(2)]
    with pytest.raises(OrbitmixError, match="the outbox is full"):
        world.send("alice", "bob", "one more")
    assert [world.settle("alice", each).state for each in sent] == ["delivered"] * 2


def test_abandoned_mail_and_partial_messages_expire(start):
    world = start(QUIET, "limits.mailbox_s=30", "limits.partial_s=20")
    world.kill("bob")
    world.settle("alice", world.send("alice", "bob", "never read"))
    world.send("alice", "bob", noise(100_000))
    world.run_until(lambda: world["Sydney"].gauges()["partial"])
    world.kill("London")
    assert world["Sydney"].gauges()["mail"] == 1
    world.run(65)
    assert world["Sydney"].gauges()["mail"] == world["Sydney"].gauges()["partial"] == 0
    world.restart("Sydney")
    world.start("bob")
    world.run_until(lambda: world.store("bob").expired() == (1, 0), 5)


def test_messages_hold_when_free_when_there_is_room_for_few_partial_ones(start):
    world = start(QUIET, FAST, "limits.partial_messages=1", "links.loss=0.02", "links.retries=0")
    sent = [world.send("alice", "bob", noise(20_000 + number)) for number in range(4)]
    assert {world.settle("alice", each, 300).state for each in sent} == {"delivered"}
    assert world.total("dropped_too_many_partial_messages") > 0


def test_what_cannot_be_opened_is_stored_and_then_reported(start):
    world = start(QUIET)
    bob = UserAddress.of(world.configs["bob"].secrets, 49)
    wrong_key = bob._replace(key=UserAddress.of(Secrets(), 49).key).text(world.testbed.roster)
    assert world.settle("alice", world.send("alice", wrong_key, "lost on you")).state == "delivered"
    assert world.receive("bob") == [None]


def fill_disk(db: sqlite3.Connection, full: bool):
    """SQLite then fails as it does on a full disk, with SQLITE_FULL."""
    (pages,) = db.execute("PRAGMA page_count").fetchone()
    db.execute(f"PRAGMA max_page_count = {pages if full else 10**9}")


def test_a_full_disk_loses_nothing_that_was_accepted(start):
    world = start(QUIET, FAST)
    fill_disk(world["bob"]._written._db, True)
    kept = world.settle("alice", world.send("alice", "bob", noise(50_000)))
    fill_disk(world["Sydney"]._mailboxes._db, True)
    refused = world.settle("alice", world.send("alice", "bob", noise(60_000)))
    assert (kept.state, refused.reason) == ("delivered", "refused: the provider's disk is full")
    assert "disk is full" in world["Sydney"].alarms()[0] and world["London"].alarms() == []
    assert "full" in world["bob"].alarms()[0] and world.read("bob") == []

    fill_disk(world["London"]._spool._db, True)
    waiting = world.send("alice", "bob", noise(200_000))
    world.run(10)
    assert world.sent("alice", waiting).state == "queued" and "full" in world["alice"].alarms()[0]

    for db in world["bob"]._written._db, world["Sydney"]._mailboxes._db, world["London"]._spool._db:
        fill_disk(db, False)
    assert [message.data for message in world.receive("bob", 2)] == [noise(50_000), noise(200_000)]
    world.stall(61)
    world.run(1)
    assert "disk" not in str(world["Sydney"].alarms() + world["London"].alarms())


def test_a_full_disk_is_an_alarm_before_any_mail_comes(start, monkeypatch):
    world = start(QUIET)
    assert world["Sydney"].alarms() == []
    usage = shutil.disk_usage(world.testbed.folder)._replace(free=4096)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    (alarm,) = world["Sydney"].alarms()
    assert "its disk is full" in alarm


def test_a_mistyped_contact_holds_up_no_mail_from_others(start):
    world = start(QUIET)
    home = world.configs["bob"].folder
    write_contacts(home, {"carol": "om1mistyped", **read_contacts(home)})
    world.send("alice", "bob", "hello")
    assert world.receive("bob")[0].sender == "alice"
    with pytest.raises(InputError, match="not an orbitmix address"):
        world.send("bob", "carol", "hello")


def test_messages_that_are_only_claimed_to_be_large_take_no_room(start):
    world = start(QUIET, FAST, "limits.partial_bytes=50000")
    reassembler, mailbox = world["Sydney"]._reassembler, world.configs["Sydney"].own.mailboxes[0]
    for number in range(5):
        reassembler.add(Chunk(bytes([number]) * 16, mailbox, 30_000, 60, 0, 0, bytes(500)))
    assert world.settle("alice", world.send("alice", "bob", noise(20_000)), 20).state == "delivered"


def test_when_partial_messages_fill_their_room_the_oldest_is_still_finished(start):
    world = start(QUIET, FAST, "limits.partial_bytes=30000")
    sent = [world.send("alice", "bob", noise(25_000 + number)) for number in range(3)]
    assert {world.settle("alice", each, 25).state for each in sent} == {"delivered"}
    assert world.total("dropped_too_many_partial_messages") > 0
    assert world["Sydney"]._reassembler._held_bytes == 0
