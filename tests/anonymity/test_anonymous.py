"""Anonymous messages: they can be answered, hours later, and the answer finds nothing out."""

import os
from itertools import pairwise
from random import Random

import msgspec
import numpy as np
import pytest

from orbitmix.addressing import UserAddress, closing_time_s, pseudonymous_mailbox, user_mailbox
from orbitmix.client.mail import Outgoing
from orbitmix.client.mail._correspondence import Correspondence
from orbitmix.client.mail._envelope import Letter, seal
from orbitmix.delivery import Chunk, Collect, Collector, Heading, Slot
from orbitmix.protocol import EXCHANGE, ClientCell, Upload, Watch
from orbitmix.settings import Secrets

QUIET = ("traffic.cover=false", "client.exchange_rate=1")
HOUR_S = 3600


def anonymous_letter(world, text="guess who"):
    message_id = world.send("alice", "bob", text, anonymous=True)
    assert world.settle("alice", message_id).state == "delivered"
    (letter,) = world.receive("bob")
    assert (letter.sender, letter.text) == ("anonymous", text)
    return letter


def address(world, text):
    return UserAddress.parse(text, world.testbed.roster)


def real_address(world, user):
    return Correspondence(world.configs[user], None).address


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_an_answer_arrives_hours_later_and_across_restarts(start, routing):
    world = start(*QUIET, f"client.routing={routing}", "links.loss=0.01", "links.retries=0")
    letter = anonymous_letter(world)
    for name in world.configs:
        world.kill(name)
    world.run(5 * HOUR_S)
    for name in world.configs:
        world.start(name)
    answers = [b"short", Random(0).randbytes(3000)]
    for answer in answers:
        assert world.settle("bob", world.send("bob", letter.reply_to, answer)).state == "delivered"
    world.restart("Sydney")
    got = world.receive("alice", 2, within_s=600)
    assert [(each.sender, each.data, each.to_pseudonym) for each in got] == [
        ("bob", answer, True) for answer in answers
    ]
    for name in "London", "alice":
        world.restart(name)
    world.run_until(lambda: world["Sydney"].gauges()["mail"] == 0, 300)
    assert world.read("alice") == []


def test_an_answer_arrives_under_cover_and_where_both_share_a_provider(start):
    world = start("traffic.rate=8", "mix.loop_rate=0", providers=1)
    world.send("bob", anonymous_letter(world).reply_to, "next door")
    assert [each.text for each in world.receive("alice")] == ["next door"]


def test_nothing_at_the_far_end_names_the_writer_or_links_two_letters(start):
    world = start("traffic.rate=8", "mix.loop_rate=0", "paths.mixes=1")
    packets, responder = [], world["Sydney"]._responder
    accept = responder.accept
    responder.accept = lambda requests: packets.append(requests) or accept(requests)
    alice, bob = real_address(world, "alice"), real_address(world, "bob")
    hidden = {world.send("alice", "bob", "guess who", anonymous=True) for _ in range(3)}
    for _ in range(3):
        world.send("alice", "bob", "signed")
    letters = [each for each in world.receive("bob", 6) if each.sender == "anonymous"]
    world.send("bob", letters[0].reply_to, "an answer")
    world.run(5)
    one, other, _ = (address(world, letter.reply_to) for letter in letters)
    assert one.provider == other.provider == bob.provider
    assert len({one.key, other.key, alice.key, one.mailbox, other.mailbox, alice.mailbox}) == 6
    assert {Chunk, Collect} <= {type(request) for packet in packets for request in packet}
    assert not any(part in msgspec.msgpack.encode(packets) for part in alice[1:])
    shared = [request for packet in packets if len(packet) > 1 for request in packet]
    assert shared and all(isinstance(each, Heading) and each.id not in hidden for each in shared)


def test_a_guess_at_the_writer_cannot_be_tested_by_mixing_up_keys_and_mailboxes(start):
    world = start(*QUIET)
    pseudonym, alice = (
        address(world, anonymous_letter(world).reply_to),
        real_address(world, "alice"),
    )
    for guess in pseudonym._replace(key=alice.key), alice._replace(key=pseudonym.key):
        world.send("bob", guess.text(world.testbed.roster), "is it you?")
    assert world.receive("alice", 2) == [None, None]


def send_sealed(world, to, message_id, body):
    """Bob sends bytes of his own making, under an id of his choice."""
    outgoing = Outgoing(0, message_id, "", to.provider, to.mailbox, len(body), 0, world.now_s + 60)
    store = world.store("bob")
    store._db.execute("DELETE FROM outbox WHERE id = ?", [message_id])
    store.queue(outgoing, body, None)
    assert world.settle("bob", message_id).state == "delivered"
    world.run(4)


def sealed_for(world, to, message_id, text):
    bob = real_address(world, "bob")
    letter = Letter(1, message_id, bob.provider, bob.mailbox, True, None, text.encode())
    return seal(letter, world.configs["bob"].secrets.sealing, to)


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_nor_by_naming_the_pseudonyms_mailbox_in_mail_to_a_suspect(start, routing):
    world = start(*QUIET, f"client.routing={routing}")
    pseudonym, message_id = address(world, anonymous_letter(world).reply_to), bytes(16)
    body = pseudonym.mailbox + sealed_for(world, pseudonym, message_id, "is it you?")
    send_sealed(world, real_address(world, "alice"), message_id, body)
    assert world.receive("alice") == [None]


@pytest.mark.parametrize("routing", ["provider", "client"])
@pytest.mark.parametrize("first", [0, 1])
def test_nor_by_sending_one_id_to_both(start, routing, first):
    world = start(*QUIET, f"client.routing={routing}")
    both = [address(world, anonymous_letter(world).reply_to), real_address(world, "alice")]
    for at in first, 1 - first:
        send_sealed(world, both[at], bytes(16), sealed_for(world, both[at], bytes(16), "twice"))
        assert [each.to_pseudonym for each in world.receive("alice")] == [at == 0]


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_nor_by_filling_the_suspects_mailbox(start, routing):
    world = start(*QUIET, f"client.routing={routing}", "limits.mailbox_messages=2")
    reply_to = anonymous_letter(world).reply_to

    def room_left():
        count = 0
        while world.settle("bob", world.send("bob", "alice", "fill")).state == "delivered":
            count += 1
            world.run(3)
        return count

    for _ in range(2):
        world.send("bob", reply_to, "an answer that she does not read")
    world.run(30)
    assert world["Sydney"].gauges()["mail"] == 0
    assert room_left() == 4  # Two in her inbox, and two at her provider: as for anyone.


def test_the_writers_provider_does_not_admit_to_having_an_answer(start):
    world = start(*QUIET)
    pseudonym = address(world, anonymous_letter(world).reply_to)
    answer_id = world.send("bob", pseudonym.text(world.testbed.roster), "who is there?")
    world.receive("alice")

    def state(provider, mailbox):
        return world[provider]._reassembler.receipt(Heading(answer_id, mailbox, 10, 1), 99).state

    assert state("Sydney", pseudonym.mailbox) == "stored"
    for mailbox in pseudonym.mailbox, real_address(world, "alice").mailbox:
        assert state("London", mailbox) == "partial"


def test_a_piece_takes_the_token_and_tells_nothing_of_other_mail(start):
    world = start(*QUIET)
    reply_to = anonymous_letter(world).reply_to
    world.kill("London")
    (pseudonym,) = world.store("alice").pseudonyms()
    answer_id = world.send("bob", reply_to, "for the writer alone")
    size = world.settle("bob", answer_id).size

    def ask(token):
        request = Collect(closing_time_s(pseudonym.mailbox), token, None, 0)
        return world["Sydney"]._responder.answers([request])[0]

    assert ask(os.urandom(32)) is None
    piece = ask(pseudonym.watch.token)
    assert msgspec.structs.astuple(piece) == (answer_id, size, 0, piece.data)


def test_the_writer_asks_ever_less_often_but_to_the_end(start):
    queue = start(*QUIET)["London"]._sender._tasks
    settings, token, began_s = queue.settings, bytes(32), queue.scheduler.now_s
    watch = Watch(pseudonymous_mailbox(token, began_s + settings.delivery.answer_s), token)
    collector, asked_s = Collector(49, watch, queue, print), [began_s]
    while (now_s := asked_s[-1]) < collector.deadline_s:
        assert collector.wants(49, True, now_s) and not collector.wants(48, True, now_s)
        collector.fill(Slot(49, True, now_s, now_s, now_s + 1, 1.0, 1.0), 999)
        asked_s.append(collector.next_s)
    pauses_s = [later - earlier for earlier, later in pairwise(asked_s)]
    assert np.mean(pauses_s[:10]) < 6 and 100 < np.mean(pauses_s[100:]) < 140
    assert max(pauses_s) <= 240


def test_a_pseudonyms_key_is_deleted_in_time_but_not_by_a_clock_that_leaps(start):
    world = start(*QUIET, "delivery.answer_s=20", "limits.mailbox_s=20")
    anonymous_letter(world)
    world.set_clock("alice", 30 * 24 * HOUR_S)
    world.run(12)
    assert len(world.store("alice").pseudonyms()) == 1
    world.run(40)
    assert world.store("alice").pseudonyms() == []


def test_the_writers_provider_takes_a_copy_of_her_watch_as_any_provider_would(start):
    world = start(*QUIET)
    anonymous_letter(world)
    (pseudonym,), bob = world.store("alice").pseudonyms(), real_address(world, "bob")
    upload = Upload(bytes(16), bob.provider, bob.mailbox, 1, 60, pseudonym.watch, 0, b"x")
    cell, stranger = ClientCell(2000, False, 0, [], [], [], [], [upload]), Secrets()
    for name in world.names("provider"):
        world.call(world.configs[name].member.peer, EXCHANGE, cell, stranger.control)
        assert world[name]._spool.watches(user_mailbox(stranger.control_key)) == 1
