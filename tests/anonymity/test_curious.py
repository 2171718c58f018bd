"""A curious far end or stranger tries what would give a user away."""

import pytest

from orbitmix.compiled import why_unavailable
from orbitmix.packet import use_reply_block
from orbitmix.transport import pack
from tests.anonymity.wiretap import Wiretap
from tests.testbeds import TINY

LIGHT = ("traffic.rate=8", "mix.loop_rate=0", "client.exchange_rate=4")
TURNING = ("routing.epoch_s=20", "mix.key_epoch_s=20")
COMPILED = pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")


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
