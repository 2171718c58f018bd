"""The lab's compiled pools and links against the daemons' own, on the virtual clock."""

import heapq
import math
from random import Random

import numpy as np
import pytest

from orbitmix.lab.model import Lab, Scenario, World, load_sky, measure, simulate
from orbitmix.lab.model._pools import (
    COVER,
    WAITS,
    PoolRule,
    PoolState,
    draw_delay_s,
    on_arrival,
    on_timer,
)
from orbitmix.mixing import discipline_of
from orbitmix.settings import Mixing, make_settings, parse_assignments
from orbitmix.simulation import Simulation, read_table
from tests.lab.test_against_testbed import SETTINGS, STANDARD_ERRORS

FILLED_S = 3


class Newest(Random):
    """Has either side pick, of the packets that wait for company, the one that began last."""

    def random(self):
        return 0.0

    def randrange(self, count):
        return count - 1


def releases_in_the_lab(mixing, arrivals):
    rule, timers = PoolRule.of(mixing), [(*each, True) for each in arrivals]
    pools = PoolState([0], [0], [0] * (len(arrivals) + 1), [0] * rule.most_leaving)
    while timers:
        now_s, packet, delay_s, is_new = heapq.heappop(timers)
        count = (on_arrival if is_new else on_timer)(rule, pools, 0, packet, Newest())
        if is_new or count == WAITS:
            heapq.heappush(timers, (now_s + (delay_s if is_new else rule.max_hold_s), packet, 0, 0))
        yield from ((now_s, pools.leaving[at]) for at in range(count))


def releases_by_the_daemons(mixing, arrivals):
    pool = discipline_of(mixing)(mixing, Newest())
    for arrived_s, packet, delay_s in [*arrivals, (math.inf, 0, 0)]:
        while (due_s := pool.next_s()) < arrived_s:
            yield from ((due_s, leaving or COVER) for leaving in pool.release(due_s))
        pool.add(packet, delay_s, arrived_s)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("strategy", ["exponential", "stop-and-go"])
def test_pools_let_each_packet_go_when_the_daemons_do(strategy, size):
    mixing = Mixing(strategy=strategy, min_buffer=size, batch=size, max_hold_s=0.5)
    ours, theirs, gaps = Random(1), Random(1), np.random.default_rng(size)
    times_s = np.cumsum(gaps.exponential(gaps.choice([0.03, 0.5], 1000))).tolist()
    delays_s = [draw_delay_s(PoolRule.of(mixing), 0.2, ours) for _ in times_s]
    assert delays_s == [discipline_of(mixing).draw_delay_s(0.2, theirs) for _ in times_s]
    arrivals = list(zip(times_s, range(1, 1001), delays_s, strict=True))
    found = sorted(releases_in_the_lab(mixing, arrivals))
    assert len(found) >= len(arrivals)
    assert found == sorted(releases_by_the_daemons(mixing, arrivals))


def pooled(in_s, out_s, seconds):
    """How many packets all the pools hold on average, once they have filled."""
    out_s = np.where(np.isnan(out_s), seconds, out_s)
    return np.sum(out_s.clip(FILLED_S, seconds) - in_s.clip(FILLED_S, seconds)) / (
        seconds - FILLED_S
    )


@pytest.mark.parametrize(
    "changes",
    [
        "links.loss=0.15 links.retries=1 links.bandwidth_mbps=0.5",
        *(
            pytest.param(changes, marks=pytest.mark.long)
            for changes in [
                "links.loss=0.03 links.retries=0",
                "links.loss=0.05 links.retries=3 links.bandwidth_mbps=0.3",
                "links.outage_share=0.05 links.outage_s=0.5 links.ground_loss=0.1",
            ]
        ),
    ],
)
def test_loss_delay_pools_and_datagrams_are_those_of_simulate(tmp_path, monkeypatch, changes):
    # The lab has no alarms, so its loops neither seek out suspects nor shun them.
    monkeypatch.setattr("orbitmix.delivery._loops._PROBE_SHARE", 0)
    given, seconds = [*SETTINGS, *changes.split(), "paths.max_shunned=0"], 40
    # The table of mixings leaves out a mix's own loops.
    given += ["constellation.source=iridium", "pir.mode=download", "mix.loop_rate=0"]
    settings = make_settings(parse_assignments(given))
    with Simulation(tmp_path, settings, links=()) as daemons:
        daemons.run(seconds)
    counts, mixings = daemons.summary().counters, read_table(tmp_path, "mixings")
    more = counts.get("link_resent", 0) + counts.get("link_acks_sent", 0)
    theirs = [
        daemons.summary().loop_loss,
        counts["loop_ms_total"] / counts["loops_returned"] / 1000,
        pooled(mixings["arrived_s"], mixings["left_s"], seconds),
        1 + more / counts["link_sent"],
    ]

    scenario, ours = Scenario(settings, Lab(seconds=seconds, spread_s=0, message_rate=0)), []
    for number in range(60):
        found = simulate(World.of(load_sky(settings), scenario, number), scenario, number)
        figures, trace = measure(scenario, number, found), found.trace
        stays = trace.in_s <= trace.out_s
        pools = pooled(trace.in_s[stays], trace.out_s[stays], seconds)
        ours.append([figures["loop_loss"], figures["loop_delay_s"], pools, found.link_overhead])
    mean, deviation = np.mean(ours, axis=0), np.std(ours, axis=0, ddof=1)
    print(f"{changes}: daemons {np.round(theirs, 3)}, lab {mean.round(3)} ± {deviation.round(3)}")
    # The daemons' one run must be like any of the lab's. Their sockets add 0.2 ms to a link.
    assert (abs(theirs - mean) <= STANDARD_ERRORS * deviation + 0.005 * mean).all()
