"""A curious far end or stranger tries what would give a user away."""

import os

import pytest

from orbitmix.addressing import UserAddress
from orbitmix.compiled import why_unavailable
from orbitmix.delivery import Chunk, Collect, Heading, Receipt, ReceiptRequest, size_of
from orbitmix.delivery._board import read_board, write_board
from orbitmix.packet import use_reply_block
from orbitmix.transport import pack
from tests.anonymity.wiretap import Wiretap
from tests.testbeds import ROUNDS, TINY

LIGHT = ("traffic.rate=8", "mix.loop_rate=0", "client.exchange_rate=4")
CHEAP = ("traffic.rate=6", "mix.loop_rate=0", "client.exchange_rate=2", "paths.mixes=1")
DESIGNS = {
    "strict": (),
    "client routing": ("client.routing=client",),
    "loopix": ("traffic.strict=false",),
    "rounds": (*ROUNDS, "paths.mixes=2", "paths.chains=2"),
}
TURNING = ("routing.epoch_s=20", "mix.key_epoch_s=20")
COMPILED = pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")


def long(*designs):
    return [pytest.param(each, marks=pytest.mark.long) for each in designs]


def next_turn_s(world):
    key_epoch_s = world.testbed.settings.mix.key_epoch_s
    return (world.now_s // key_epoch_s + 1) * key_epoch_s


@pytest.mark.parametrize(
    "design",
    [
        "client.routing=provider",
        "client.routing=client",
        pytest.param("testbed.busy=true", marks=COMPILED),
    ],
)
def test_a_reply_block_that_was_kept_past_its_key_epoch_passes_no_mix(start, design):
    world = start("traffic.cover=false", "client.exchange_rate=2", *TURNING, design)
    sydney, blocks, turn_s = world["Sydney"], [], next_turn_s(world)
    sydney._sender.answer = lambda block, write: blocks.append(block)
    world.run(turn_s - 8 - world.now_s)
    world.send("alice", "bob", "hello", anonymous=True)
    world.run_until(lambda: len(blocks) >= 2, 8)
    for name in "alice", "London":
        world.kill(name)

    def mixes_passed(block, at_s):
        world.run(at_s - world.now_s)
        before = world.total("mixed")
        sydney._emit(use_reply_block(sydney.config.geometry, block, pack([])), world.now_s, [])
        world.run(2.5)
        return world.total("mixed") - before

    assert mixes_passed(blocks[0], turn_s + 5) == 3  # As from a sender whose clock is behind.
    assert mixes_passed(blocks[1], turn_s + 8) == 0
    assert world.total("dropped_unknown_key_epoch", "mixnode") == 1


def test_a_sender_without_new_routes_does_not_go_on_alone_under_the_old_key(start):
    world = start(*LIGHT, *TURNING, constellation=TINY)
    london = world["London"]
    world.kill("directory-1")
    last_s = max(
        each.document.ends_s for each in london._routes.epochs.offered if each.routes.trees
    )
    world.run(last_s - 2 - world.now_s)
    crossings, home = Wiretap(world).record(), london.config.member.first_node
    world.run(12)
    left_s = [each.time_s for each in crossings if each.source == home]
    assert last_s - 1 < max(left_s) < last_s + 3  # Answers leave last.


def requests_at(world, name):
    """All that reach a far end from now on."""
    seen, responder = [], world[name]._responder
    accept = responder.accept
    responder.accept = lambda requests: seen.extend(requests) or accept(requests)
    return seen


@pytest.mark.parametrize("design", DESIGNS)
def test_waiting_for_an_answer_makes_no_packet_known_as_the_writers(start, design):
    world = start(*CHEAP, *DESIGNS[design], constellation=TINY, plain=True)
    seen = requests_at(world, "Sydney")
    world.settle("alice", world.send("alice", "bob", "hello", anonymous=True))
    (letter,) = world.receive("bob")
    world.run(20)
    assert not any(isinstance(each, Collect) for each in seen)
    world.send("bob", letter.reply_to, "who is there?")
    assert [each.text for each in world.receive("alice")] == ["who is there?"]
    world.run(20)
    assert sum(isinstance(each, Collect) for each in seen) <= 4
    assert world["Sydney"].gauges()["mail"] == 0
    # Nor can whoever answered see that the answer was collected, and so that the writer is online.
    mailbox = UserAddress.parse(letter.reply_to, world.testbed.roster).mailbox
    assert read_board(world["Sydney"]._responder.answers([])[-1], mailbox) is not None


@pytest.mark.long
def test_a_board_that_lies_draws_few_requests(start):
    world = start(*CHEAP, constellation=TINY)
    seen, mailboxes = requests_at(world, "Sydney"), world["Sydney"]._mailboxes
    world.send("alice", "bob", "hello", anonymous=True)
    mailbox = UserAddress.parse(world.receive("bob")[0].reply_to, world.testbed.roster).mailbox
    world.run(20)
    for mark in range(60):
        mailboxes.marks = [(mailbox, mark)]
        world.run(2)
    assert 1 <= sum(isinstance(each, Collect) for each in seen) <= 6


@pytest.mark.parametrize("count", [0, 1, 64, 300])
def test_a_board_looks_the_same_whatever_it_lists_and_in_time_lists_all(count):
    marks = {os.urandom(20): mark for mark in range(count)}
    boards = [write_board([*marks.items()], 600) for _ in range(150)]
    assert {len(board.data) for board in boards} == {520}
    assert len({board.data[at : at + 8] for board in boards for at in range(0, 520, 8)}) == 150 * 65
    for mailbox, mark in marks.items():
        assert mark in (read_board(board, mailbox) for board in boards)
    assert {read_board(board, os.urandom(20)) for board in boards} == {None}
    for room in range(300):
        assert (board := write_board([*marks.items()], room)) is None or size_of(board) <= room


@pytest.mark.parametrize("design", ["client routing", *long("strict", "loopix", "rounds")])
def test_false_receipts_or_none_draw_few_packets_and_fail_no_message(start, design):
    world = start(*CHEAP, *DESIGNS[design], constellation=TINY, plain=True)
    seen, reassembler = requests_at(world, "Sydney"), world["Sydney"]._reassembler
    world.run(30)  # The sender measures the loss.
    sizes = {world.send("alice", "bob", bytes(size), anonymous=True): size for size in (5, 6, 900)}
    ignored = next(iter(sizes))

    def lie(heading, room_bytes):
        return None if heading.id == ignored else Receipt("partial", "", 1, ((0, heading.k),))

    reassembler.receipt = lie
    world.run(120)
    for message_id, size in sizes.items():
        drawn = sum(isinstance(each, Heading) and each.id == message_id for each in seen)
        assert drawn <= (8 if size < 100 else 17)
    assert {world.sent("alice", each).state for each in sizes} == {"queued"}


@pytest.mark.long
@pytest.mark.parametrize("design", DESIGNS)
def test_a_far_end_that_is_down_uses_no_instalment_up(start, design):
    world = start(*CHEAP, *DESIGNS[design], constellation=TINY, plain=True)
    world.kill("Sydney")
    sent = [world.send("alice", "bob", bytes(size)) for size in (5, 900)]
    world.run(130)
    world.start("Sydney")
    assert [world.settle("alice", each, 60).state for each in sent] == ["delivered"] * 2


def test_a_stranger_cannot_measure_what_others_have_left_in_a_mailbox(start):
    """It leaves mail of its own until it is refused. Before each, it asks what sizes would fit."""
    limits = "limits.mailbox_messages=40", "limits.mailbox_bytes=10000"
    world = start("traffic.cover=false", "client.exchange_rate=1", *limits, constellation=TINY)
    world.kill("bob")
    sydney, mailbox = world["Sydney"], UserAddress.of(world.configs["bob"].secrets, 0).mailbox

    port = next(iter(sydney.scheduler.ports))

    def is_refused(request):
        sydney._responder.accept([request])
        while (state := sydney._responder.answers([request])[0].state) == "partial":
            if isinstance(request, ReceiptRequest):
                break
            world.inject(port, b"")  # So that the shell finds the write.
            world.run(0.005)
        return state == "refused"

    def leave(size):
        return Chunk(os.urandom(16), mailbox, size, 1, 0, 0, bytes(size))

    def room_found(size, others):
        left = [leave(size) for _ in range(others)]
        assert not any(map(is_refused, left))
        while True:
            claim = ReceiptRequest(os.urandom(16), mailbox, 9000, 1, b"")
            claim_refused, full = is_refused(claim), is_refused(chunk := leave(size))
            assert claim_refused == full
            if full:
                break
            left.append(chunk)
        sydney._mailboxes.delete(mailbox, [each.id for each in left])
        return len(left) - others

    for size, most in (1, 40), (500, 20):
        alone, after_one = ([room_found(size, others) for _ in range(12)] for others in (0, 1))
        assert min(alone) < max(after_one) and len(set(alone)) > 3
        assert most / 2 < min(alone) <= max(alone) <= most
