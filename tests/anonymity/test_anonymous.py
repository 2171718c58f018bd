"""Anonymous messages: they can be answered, hours later, and the answer finds nothing out."""

import os
from itertools import pairwise
from random import Random

import msgspec
import numpy as np
import pytest

from orbitmix.addressing import UserAddress, pseudonymous_mailbox
from orbitmix.client._correspondence import Correspondence
from orbitmix.delivery import Capacity, Chunk, Collect, ReplyBlock
from orbitmix.delivery._collector import Collector
from orbitmix.delivery._task import Slot
from orbitmix.errors import PeerError
from orbitmix.packet import Geometry
from orbitmix.protocol import Watch
from orbitmix.settings import Settings
from orbitmix.transport import Scheduler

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
    world = start(*QUIET, f"client.routing={routing}", "links.loss=0.01")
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


def test_an_answer_arrives_under_strict_cover_and_where_both_share_a_provider(start):
    world = start("traffic.rate=8", "traffic.strict=true", "mix.loop_rate=0", providers=1)
    world.send("bob", anonymous_letter(world).reply_to, "next door")
    assert [each.text for each in world.receive("alice")] == ["next door"]


def test_nothing_at_the_far_end_names_the_writer_or_links_two_letters(start):
    world = start("traffic.rate=8", "traffic.strict=true", "mix.loop_rate=0", "paths.mixes=1")
    payloads, replies = [], world["Sydney"]._replies
    for method in "receive_chunk", "receive_collect":
        take = getattr(replies, method)
        setattr(
            replies, method, lambda payload, take=take: payloads.append(payload) or take(payload)
        )
    alice, bob = real_address(world, "alice"), real_address(world, "bob")
    one, other = (address(world, anonymous_letter(world).reply_to) for _ in range(2))
    assert one.provider == other.provider == bob.provider
    assert len({one.key, other.key, alice.key, one.mailbox, other.mailbox, alice.mailbox}) == 6
    assert {type(payload) for payload in payloads} == {Chunk, Collect}
    assert {payload.reply.provider for payload in payloads if payload.reply} == {None}
    assert not any(part in msgspec.msgpack.encode(payloads) for part in alice[1:])
    world.settle("alice", world.send("alice", "bob", "signed"))
    assert alice.provider in {payload.reply.provider for payload in payloads if payload.reply}


def test_a_guess_at_the_writer_cannot_be_tested_by_mixing_up_keys_and_mailboxes(start):
    world = start(*QUIET)
    pseudonym, alice = (
        address(world, anonymous_letter(world).reply_to),
        real_address(world, "alice"),
    )
    for guess in pseudonym._replace(key=alice.key), alice._replace(key=pseudonym.key):
        world.send("bob", guess.text(world.testbed.roster), "is it you?")
    assert world.receive("alice", 2) == [None, None]


def test_the_writers_provider_does_not_admit_to_having_an_answer(start):
    world = start(*QUIET)
    answer_id = world.send("bob", anonymous_letter(world).reply_to, "who is there?")
    world.receive("alice")
    request = Chunk(answer_id, real_address(world, "alice").mailbox, 10, 1, 0, 0, b"", None)
    assert world["Sydney"]._reassembler.receipt(request).state == "stored"
    assert world["London"]._reassembler.receipt(request).state == "partial"


def test_knowing_the_mailbox_is_not_enough_to_collect_from_it(start):
    world = start(*QUIET)
    mailbox = address(world, anonymous_letter(world).reply_to).mailbox
    with pytest.raises(PeerError, match="bad_token"):
        world["Sydney"]._replies.receive_collect(
            Collect(mailbox, os.urandom(32), 99, 0, ReplyBlock(b"", 0, None))
        )


def test_the_writer_asks_ever_less_often_but_to_the_end():
    settings, token, scheduler = Settings(), bytes(32), Scheduler(0.0)
    watch = Watch(pseudonymous_mailbox(token, settings.delivery.answer_s), token)
    collector = Collector(0, watch, settings, Capacity.of(Geometry()), scheduler, Random(0), print)
    asked_s = [0.0]
    while asked_s[-1] < collector.deadline_s:
        block = ReplyBlock(b"", 0, None), asked_s[-1] + 1
        assert collector.compose(Slot(asked_s[-1], 1.0, lambda handle, block=block: block))
        asked_s.append(collector.next_s)
    pauses_s = [later - earlier for earlier, later in pairwise(asked_s)]
    assert np.mean(pauses_s[:10]) < 6 and 100 < np.mean(pauses_s[100:]) < 140
    assert max(pauses_s) <= 240
