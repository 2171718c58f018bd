"""The slots that a sender draws: how many of each kind, and where they go."""

from collections import Counter
from random import Random

import pytest

from orbitmix.delivery import Strict
from orbitmix.settings import Settings
from tests.testbeds import TINY


def test_loops_have_their_share_and_the_rest_splits_in_three_with_the_answers():
    schedule = Strict(Settings(), range(5), 20.0, Random(0))
    seconds = sum(schedule.gap_s() for _ in range(30_000))
    rates = Counter(schedule.is_loop() or schedule.destination()[1:] for _ in range(30_000))
    assert [rates[kind] / seconds for kind in (True, (False,), (True,))] == pytest.approx(
        [3, 17 / 3, 17 / 3], rel=0.04
    )


def test_each_kind_of_slot_visits_every_far_end_once_a_round_in_a_new_order():
    schedule = Strict(Settings(), range(10), 20.0, Random(0))
    drawn = [schedule.destination() for _ in range(300)]
    ends = [[end for end, round_trip in drawn if round_trip == kind] for kind in (False, True)]
    rounds = [tuple(each[at : at + 10]) for each in ends for at in range(0, 100, 10)]
    assert len(set(rounds)) == 20 and {tuple(sorted(each)) for each in rounds} == {tuple(range(10))}


def test_every_round_trip_is_answered_once_and_all_together_keep_to_the_rate(start):
    world = start("paths.mixes=1", "mix.loop_rate=0", "client.exchange_rate=0.5")
    world.run(3)
    before = world.total("packets_sent")
    world.run(25)
    assert (world.total("packets_sent") - before) / 2 / 25 == pytest.approx(20, rel=0.1)
    assert all(len(world[name]._sender._replies._awaited) < 15 for name in ("London", "Sydney"))
    assert not world.total("dropped_unexpected_reply")


@pytest.mark.parametrize(("stall_s", "skips"), [(0.1, False), (0.6, True)])
def test_a_sender_makes_up_for_a_short_stall_and_skips_the_slots_of_a_long_one(
    start, stall_s, skips
):
    world = start("traffic.rate=60", constellation=TINY)
    world.stall(stall_s)
    world.run(0.1)
    assert bool(world.total("slots_missed")) == skips
