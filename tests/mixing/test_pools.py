import math
from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare, kstest

from orbitmix.mixing import DELAY_CAP_IN_MEANS, discipline_of
from orbitmix.mixnode._pools import Pools
from orbitmix.settings import Mixing

COVER = "cover"
# A gap before each arrival, its mix, and its delay.
arrivals = st.lists(
    st.tuples(st.floats(0.001, 1.5), st.integers(0, 2), st.floats(0.001, 3)), max_size=40
)


def make(capacity=1000, seed=0, cover=COVER, **mixing):
    mixing, rng = Mixing(**{"strategy": "exponential", "min_buffer": 1} | mixing), Random(seed)
    return Pools(lambda: discipline_of(mixing)(mixing, rng), capacity, rng, lambda mix: cover)


def play(pools, script):
    """Each release as (time, mix, packets, how many were there), and when each packet was due."""
    releases, due_s, now_s = [], [], 0.0

    def run_until(until_s):
        while (next_s := pools.next_s) < until_s:
            leaving, staying = pools.release(next_s), pools.sizes()
            for mix in {mix for mix, _, _ in leaving}:
                packets = [packet for at, packet, _ in leaving if at == mix]
                releases.append((next_s, mix, packets, len(packets) + staying.get(mix, 0)))

    for packet, (gap_s, mix, delay_s) in enumerate(script):
        run_until(now_s := now_s + gap_s)
        pools.add(mix, packet, delay_s, now_s)
        due_s.append(now_s + delay_s)
    run_until(math.inf)
    return releases, due_s


def left_s(releases):
    left = [(p, time_s) for time_s, _, packets, _ in releases for p in packets if p != COVER]
    assert len(dict(left)) == len(left)
    return [time_s for _, time_s in sorted(left)]


def test_delays_are_exponential_and_capped():
    rng, draw_delay_s = Random(0), discipline_of(Mixing(strategy="exponential")).draw_delay_s
    assert kstest([draw_delay_s(0.3, rng) for _ in range(5000)], "expon", (0, 0.3)).pvalue > 0.01
    rng.random = lambda: 1 - 1e-12
    assert draw_delay_s(0.3, rng) == DELAY_CAP_IN_MEANS * 0.3
    assert discipline_of(Mixing(strategy="stop-and-go")).draw_delay_s(0.3, rng) == 0.3


@given(arrivals)
def test_without_a_minimum_each_packet_leaves_once_and_when_due(script):
    releases, due_s = play(make(), script)
    assert left_s(releases) == due_s
    assert all(script[p][1] == mix for _, mix, packets, _ in releases for p in packets)


@given(arrivals, st.integers(2, 4))
def test_the_minimum_buffer_holds_and_so_does_its_cap(script, size):
    pools = make(min_buffer=size, max_hold_s=2)
    releases, due_s = play(pools, script)
    assert all(there >= size for *_, there in releases)
    assert all(due <= left <= due + 2 for left, due in zip(left_s(releases), due_s, strict=True))
    assert pools.sizes() == {}
    assert pools.short == 0


def test_a_waiting_packet_leaves_as_soon_as_it_has_company():
    releases, _ = play(make(min_buffer=2, max_hold_s=5), [(1, 0, 0.5), (2, 0, 1)])
    assert releases[0] == (3, 0, [0], 2)


def test_without_cover_a_packet_still_leaves_at_the_cap_and_is_counted():
    pools = make(min_buffer=3, max_hold_s=2, cover=None)
    assert play(pools, [(1, 0, 1)])[0] == [(4, 0, [0], 1)]
    assert pools.short == 1


@given(arrivals, st.integers(1, 5))
def test_stop_and_go_empties_a_pool_when_it_is_full_or_a_packet_is_due(script, batch):
    releases, due_s = play(make(strategy="stop-and-go", batch=batch), script)
    assert all(left <= due for left, due in zip(left_s(releases), due_s, strict=True))
    for time_s, _, packets, there in releases:
        assert len(packets) == there <= batch
        assert len(packets) == batch or time_s == min(due_s[packet] for packet in packets)


@pytest.mark.parametrize(
    ("mixing", "script"),
    [({"strategy": "stop-and-go", "batch": 3}, [(1, 0, 9)] * 3), ({"min_buffer": 3}, [(1, 0, 1)])],
)
def test_packets_that_leave_together_leave_in_random_order(mixing, script):
    places = Counter(play(make(seed=s, **mixing), script)[0][0][2].index(0) for s in range(300))
    assert chisquare([places[place] for place in range(3)]).pvalue > 0.001


@pytest.mark.parametrize("mixing", [{}, {"min_buffer": 3}, {"strategy": "stop-and-go", "batch": 4}])
def test_a_flood_stays_within_the_bound_and_every_packet_is_accounted_for(mixing):
    pools, left = make(capacity=64, **mixing), 0
    for packet in range(2000):
        pools.add(packet % 50, packet, 0.1, packet / 1000)
        left += sum(each != COVER for _, each, _ in pools.release(packet / 1000))
        assert sum(pools.sizes().values()) <= 64
    assert pools.shed > 0
    assert left + pools.shed + sum(pools.sizes().values()) == 2000


def test_shedding_favours_neither_old_packets_nor_new():
    shed = Counter()
    for seed in range(200):
        pools = make(capacity=64, seed=seed)
        for packet in range(65):
            pools.add(0, packet, 1, packet / 1000)
        kept = {packet for _, packet, _ in pools.release(math.inf)}
        shed.update(packet // 8 for packet in set(range(64)) - kept)
    assert chisquare([shed[eighth] for eighth in range(8)]).pvalue > 0.001
