"""What a provider can read, whom it serves, and what daemons write down."""

import base64
import logging
import math
import os
from collections import Counter

import pytest

from orbitmix.addressing import UserAddress, pseudonymous_mailbox
from orbitmix.daemon import Writer
from orbitmix.delivery import Pickup, SendTask, Slot, SlotContent
from orbitmix.mixing import Keyring
from orbitmix.noise import Session
from orbitmix.packet import switch
from orbitmix.protocol import EXCHANGE, STATUS, ClientCell, Nothing, Upload, Watch
from tests.anonymity.wiretap import Wiretap
from tests.testbeds import ROUNDS

LIGHT = ("traffic.rate=8", "mix.loop_rate=0", "client.exchange_rate=4", "mix.share=1.0")


def address_of(world, user):
    config = world.configs[user]
    provider = config.roster.named("provider", config.own.provider)
    return UserAddress.of(config.secrets, provider.first_node)


def all_that_it_decrypts(world, name, monkeypatch):
    """Every control frame, link frame and Sphinx layer that one daemon opens, as it goes on."""
    plain, ports, is_its_turn = [], world[name].scheduler.ports, [False]

    def noting(original):
        def method(*given):
            result = original(*given)
            if is_its_turn[0] and result is not None:
                parts = result if isinstance(result, tuple) else [result]
                plain.extend(part for part in parts if isinstance(part, bytes))
            return result

        return method

    def in_its_turn(receive):
        def handler(*given):
            is_its_turn[0] = True
            try:
                receive(*given)
            finally:
                is_its_turn[0] = False

        return handler

    for owner, method in (Session, "open"), (Keyring, "unwrap"):
        monkeypatch.setattr(owner, method, noting(getattr(owner, method)))
    ports |= {port: in_its_turn(receive) for port, receive in ports.items()}
    return plain


@pytest.mark.parametrize(("routing", "learns"), [("provider", True), ("client", False)])
def test_only_with_client_routing_is_the_recipient_hidden(start, monkeypatch, routing, learns):
    world = start(*LIGHT, f"client.routing={routing}", providers=3)
    decrypted = all_that_it_decrypts(world, "London", monkeypatch)
    wiretap, london, bob = Wiretap(world), address_of(world, "alice"), address_of(world, "bob")
    crossings = wiretap.record()
    sent = [world.send("alice", "bob", bytes(size)) for size in (10, 3000)]
    folder, stored = world.configs["London"].folder, []
    for _ in range(3):  # While it is there: scrubs erase what has been delivered.
        world.run(0.5)
        stored += [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    assert len(world.receive("bob", 2)) == 2
    assert {world.settle("alice", each).state for each in sent} == {"delivered"}
    stored += [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    assert len(decrypted) > 100 and any(london.mailbox in each for each in stored)
    for seen in decrypted, stored:
        for name in bob.mailbox, *sent:
            assert any(name in each for each in seen) == learns
        assert not any(bob.key in each for each in seen)
    # Nor does a label stack that it handles lead further than to a satellite.
    for crossing in (each for each in crossings if each.source == london.provider):
        node, frame = crossing.target, crossing.frame
        while onward := switch(wiretap.geometry, frame, node):
            node, frame = onward
        assert node not in world.testbed.roster.provider_nodes


@pytest.mark.parametrize("design", [("paths.mixes=1",), ROUNDS], ids=["poisson", "rounds"])
def test_strangers_cannot_change_the_rate_of_a_client_that_routes(start, design):
    world = start(*design, "client.routing=client", users=["alice"], providers=1)

    def rate(secret):
        cell = ClientCell(2000, False, 0, [], [], [], [], [])
        return world.call(world.configs["London"].member.peer, EXCHANGE, cell, secret)

    alice, keys = world.configs["alice"].secrets.control, [os.urandom(32) for _ in range(10)]
    world.kill("alice")
    usual, admitted = rate(alice).packet_rate, [rate(key).packet_rate for key in keys]
    assert rate(alice).packet_rate == usual == world.testbed.settings.client_packet_rate
    assert rate(keys[0]).packet_rate == admitted[0] > 0
    assert "no room" in rate(keys[-1]).trouble
    world.run(61)  # They have gone, so there is room again.
    assert rate(keys[-1]).packet_rate == admitted[0]


def test_only_its_owner_fetches_or_deletes_a_mailbox(start):
    world = start("traffic.cover=false", users=("alice", "bob"), providers=1)
    world.kill("bob")
    message_id = world.send("alice", "bob", "for bob alone")
    world.settle("alice", message_id)
    world.kill("alice")

    def fetch(secret, stored=()):
        cell = ClientCell(10_000, False, 10_000, list(stored), [], [(message_id, 0)], [], [])
        return world.call(world.configs["London"].member.peer, EXCHANGE, cell, secret).mail

    for secret in world.configs["alice"].secrets.control, os.urandom(32), None:
        assert fetch(secret) == fetch(secret, stored=[message_id]) == []
    assert [mail.name for mail in fetch(world.configs["bob"].secrets.control)] == [message_id]


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_logs_and_status_hold_no_keys_text_or_correspondents(start, caplog, routing):
    caplog.set_level(logging.DEBUG)
    world = start(*LIGHT, f"client.routing={routing}", "limits.mailbox_bytes=1000")
    sent = [world.send("alice", "bob", "the owl flies" * times) for times in (1, 100)]
    assert [world.settle("alice", each).state for each in sent] == ["delivered", "failed"]
    world.kill("Sydney")
    world.run(8)
    members = [m for m in world.testbed.roster.members if m.name in world.processes]
    written = caplog.text + repr([world.call(each.peer, STATUS, Nothing()) for each in members])
    assert "not ready" in written and "packets_sent" in written
    secrets = [config.secrets for config in world.configs.values()]
    hidden = [key for each in secrets for key in (each.seed, each.control, each.sealing)]
    hidden += [*sent, *(part for u in ("alice", "bob") for part in address_of(world, u)[1:])]
    for value in hidden:
        spellings = value.hex(), repr(value)[2:-1], base64.b64encode(value).decode()
        assert not any(spelling[:16] in written for spelling in spellings)
    assert not any(word in written for word in ("owl", "alice", "bob", "om1"))


def test_later_pieces_of_an_upload_cannot_change_what_was_checked(start):
    world = start("traffic.cover=false")
    bob, stranger = address_of(world, "bob"), os.urandom(32)

    def upload(number, offset, closes_s, token=None):
        own = number.to_bytes(32)
        watch = Watch(pseudonymous_mailbox(own, closes_s), token or own) if closes_s else None
        return Upload(number.to_bytes(16), bob.provider, bob.mailbox, 2, 60, watch, offset, b"x")

    def hand_over(uploads):
        cell = ClientCell(50_000, False, 0, [], [], [], [], uploads)
        response = world.call(world.configs["London"].member.peer, EXCHANGE, cell, stranger)
        return [each.reason for each in response.outcomes if each.state == "failed"]

    def watches():
        return world["London"]._spool._reader.execute("SELECT count(*) FROM watches").fetchone()[0]

    assert hand_over([upload(1, 0, 0), upload(1, 1, 2**32 - 1)]) == []
    assert world.total("messages_accepted") == 1 and watches() == 0
    soon_s = world.now_s + 60
    assert "token" in hand_over([upload(2, 0, soon_s, token=os.urandom(32))])[0]
    # Nor does it help to begin many before finishing any.
    for offset in 0, 1:
        (refusal,) = hand_over([upload(number, offset, soon_s) for number in range(10, 160)])
    assert "100 anonymous messages" in refusal and watches() == 100


class Greedy(SendTask):
    def wants(self, far_end, round_trip, now_s):
        return True

    def fill(self, slot, room_bytes):
        return SlotContent(Pickup([]), chunk=self)


class AnotherKind(Greedy):
    pass


def test_users_share_the_slots_equally_however_many_tasks_they_have(start):
    queue = start("traffic.cover=false")["London"]._sender._tasks
    modest, crowded = Greedy(49, math.inf), AnotherKind(49, math.inf)
    for user, task in (1, modest), (2, crowded), *((2, Greedy(49, math.inf)) for _ in range(100)):
        queue.add(user, task)
    slots = (Slot(49, True, 1 + at, 0, 0, 1, 1) for at in range(2000))
    served = Counter(queue.fill(slot)[0].chunk for slot in slots)
    assert (served.pop(modest), served.pop(crowded)) == pytest.approx((1000, 500), rel=0.1)
    assert len(served) == 100 and max(served.values()) - min(served.values()) <= 1


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_no_daemon_writes_mail_on_its_event_loop(start, monkeypatch, routing):
    """There, a slow disk would make packets and cells late whenever there was mail."""
    world = start(*LIGHT, f"client.routing={routing}")
    in_writer, commits, run = [False], [], Writer._run

    def noting(writer, write):
        in_writer[0] = True
        try:
            return run(writer, write)
        finally:
            in_writer[0] = False

    monkeypatch.setattr(Writer, "_run", noting)
    databases = [world[user]._store._db for user in ("alice", "bob")]
    databases += [world[user]._written._db for user in ("alice", "bob")]
    for name in world.names("provider"):
        databases += [world[name]._spool._db, world[name]._mailboxes._db]
    reads = "SELECT", "PRAGMA data_version"
    for db in databases:
        db.set_trace_callback(lambda sql: sql.startswith(reads) or commits.append(in_writer[0]))
    world.send("alice", "bob", bytes(3000), anonymous=True)
    world.send("bob", world.receive("bob")[0].reply_to, "an answer")
    world.receive("alice")
    world.run(5)
    assert len(commits) > 20 and all(commits)
