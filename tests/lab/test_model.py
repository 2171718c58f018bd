"""Whole runs: against the daemons' own classes, against formulas, and against SimPy."""

import math

import numpy as np
import pytest
from scipy.stats import binom, kstest

from benchmarks.simpy_model import SimpyModel
from orbitmix.errors import InputError
from orbitmix.lab.model import Fate, Kind, World, load_sky, measure
from orbitmix.lab.model._trace import Visits
from tests.lab.scenes import figures, outcome, scenario
from tests.routes.test_own_strategy import EXAMPLE

STRATEGIES = ["shortest", "waypoint", "random", "walk"]
CHANGES = [
    "paths.mixes=all traffic.strict=true traffic.rate=2",
    "mix.share=0.1 mix.delays=latitude",
    "mix.share=0.3 paths.mixes=5 links.loss=0.02 mix.min_buffer=3",
    "fec.n=4 fec.k=2 paths.mixes=1 mix.strategy=stop-and-go",
    "packet.segment_hops=4 packet.route_hops=12",
    "links.model=range:3500 routing.mode=snapshot",
    "traffic.strict=true traffic.rate=4 mix.share=0.15 links.loss=0.02 mix.min_buffer=2",
    "traffic.strict=true mix.share=0.4 packet.segment_hops=4 packet.route_hops=10",
]
REAL_LINKS = "links.loss=0.1 links.retries=2 links.outage_share=0.05 links.bandwidth_mbps=0.5"


@pytest.mark.parametrize(
    ("strategy", "changes"),
    [
        pytest.param(strategy, changes, marks=[pytest.mark.long] * ((row + column) % 2))
        for row, changes in enumerate(CHANGES)
        for column, strategy in enumerate(STRATEGIES)
    ]
    + [("waypoint", f"traffic.strict=true traffic.rate=1 {REAL_LINKS}")],
)
def test_compiled_is_the_same_as_interpreted_with_path_chooser_packet_for_packet(strategy, changes):
    changes = (
        *changes.split(),
        f"paths.strategy={strategy}",
        "paths.length=10",
        "lab.seconds=6",
        "routing.epoch_s=3",
    )
    fast, plain = (outcome(*changes, f"lab.compiled={on}") for on in ("true", "false"))
    assert np.count_nonzero(fast.trace.fate == Fate.ARRIVED) > 20
    for ours, theirs in zip(fast.trace[1:-1], plain.trace[1:-1], strict=True):
        np.testing.assert_array_equal(ours, theirs)
    # The loop notes visits as they happen. They must be those of the trace, in order of time.
    trace, (packet, stop, mix, leaves) = fast.trace, fast.trace.visits
    by_time = Visits.of(trace._replace(visits=None))
    assert sorted(zip(*trace.visits, strict=True)) == sorted(zip(*by_time, strict=True))
    assert (trace.stops[packet, stop] == mix).all()
    assert np.diff(np.where(leaves, trace.out_s[packet, stop], trace.in_s[packet, stop])).min() >= 0


def test_a_run_depends_on_its_seed_and_number_alone():
    first = figures()
    assert first != figures(number=1)
    assert first != figures("lab.seed=1")
    assert first == figures()


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (3, 2), (6, 4)])
def test_message_loss_is_binomial(n, k):
    changes = f"fec.n={n}", f"fec.k={k}", "links.loss=0.04", "lab.message_rate=8", "traffic.rate=80"
    changes += ("traffic.cover=false",)
    found, trace = figures(*changes), outcome(*changes).trace
    chance = np.mean(0.96 ** trace.stop_at[:, -1])
    assert found["packet_loss"] == pytest.approx(1 - chance, abs=0.025)
    assert found["message_loss"] == pytest.approx(binom.cdf(k - 1, n, chance), abs=0.035)
    assert found["message_loss_binomial"] == pytest.approx(binom.cdf(k - 1, n, chance), abs=0.015)
    assert found["chunk_overhead"] == pytest.approx(n / k / (1 - found["message_loss"]))


def test_adaptive_coding_delivers_nine_stripes_in_ten():
    assert figures("links.loss=0.05", "lab.message_rate=1")["message_loss"] < 0.13


@pytest.mark.parametrize(
    "changes",
    [
        "lab.seconds=80",
        "paths.mixes=all paths.strategy=walk paths.length=8 mix.strategy=stop-and-go",
        "paths.mixes=all paths.strategy=shortest mix.min_buffer=3 mix.max_hold_s=0.3",
    ],
)
def test_simpy_agrees(changes):
    changes = "links.loss=0.02", "fec.n=1", "fec.k=1", "routing.mode=snapshot", *changes.split()
    chosen = scenario(*changes)
    world = World.of(load_sky(chosen.settings), chosen, 0)
    theirs = measure(chosen, 0, SimpyModel(world, chosen, 0).run())
    # Like the other, this trace is ordered by time alone, which ties packets that travel together.
    found = outcome(*changes)
    ours = measure(chosen, 0, found._replace(trace=found.trace._replace(visits=None)))
    for name in ("pool_entropy_bits", "sender_entropy_bits", "delay_s", "links", "mixes"):
        assert ours[name] == pytest.approx(theirs[name], rel=0.08), name
    for name in ("packet_loss", "stale_loss"):
        assert ours[name] == pytest.approx(theirs[name], abs=0.02), name


def test_prediction_loses_nothing_to_churn_and_a_snapshot_does():
    assert figures("routing.mode=predictive", "lab.seconds=180")["stale_loss"] == 0
    assert figures("routing.mode=snapshot", "lab.seconds=180")["stale_loss"] > 0


def test_chunks_take_slots_and_never_add_to_them():
    idle, busy = (outcome(f"lab.message_rate={rate}").trace.traffic for rate in (0, 100))
    for traffic in idle, busy:
        own = traffic.source == traffic.source.max()
        assert kstest(np.diff(np.sort(traffic.sent_s[own])), "expon", (0, 0.1)).pvalue > 0.001
    assert sorted(idle.sent_s[idle.kind <= Kind.LOOP]) == sorted(
        busy.sent_s[busy.kind <= Kind.LOOP]
    )
    assert np.count_nonzero(busy.kind == Kind.LOOP) == np.count_nonzero(idle.kind == Kind.LOOP)
    assert np.mean(busy.kind == Kind.DROP) < 0.01


def test_chunks_leave_after_their_message_is_written_and_strict_mode_makes_them_wait():
    for strict in ("false", "true"):
        _, trace, written_s, *_ = outcome(f"traffic.strict={strict}", "fec.n=3", "fec.k=2")
        chunks = trace.traffic.select(np.flatnonzero(trace.traffic.kind == Kind.CHUNK))
        assert (chunks.sent_s >= written_s[chunks.message]).all()
        assert (chunks.source != chunks.destination).all()
        assert np.bincount(chunks.message).max() == 3
    assert figures("traffic.strict=true")["message_delay_s"] > figures()["message_delay_s"] + 0.4


def test_a_minimum_buffer_of_four_never_gives_under_two_bits():
    buffered = figures("mix.min_buffer=4")
    assert buffered["pool_entropy_bits"] > 2 > figures()["pool_entropy_bits"]
    assert buffered["packet_overhead"] > figures()["packet_overhead"]


def test_stop_and_go_never_hides_a_packet_among_more_than_its_batch():
    found = figures("mix.strategy=stop-and-go", "paths.mixes=all", "mix.batch=2", "lab.seconds=10")
    assert 0.5 < found["pool_entropy_bits"] <= 1


def test_stop_and_go_never_holds_a_packet_beyond_its_time_out():
    trace = outcome("mix.strategy=stop-and-go").trace
    held_s = (trace.out_s - trace.in_s)[:, 1:-1]
    assert np.nanmin(held_s) == 0
    assert np.nanmax(held_s) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "changes",
    ["links.model=range:10", "links.loss=1", "traffic.cover=false lab.message_rate=0"],
)
def test_a_run_in_which_nothing_arrives_has_no_entropy_to_report(changes):
    for more in ("lab.observer=true", "mix.min_buffer=2", "paths.strategy=shortest"):
        found = figures(*changes.split(), more, "lab.seconds=5")
        assert math.isnan(found["pool_entropy_bits"])
        assert math.isnan(found["delay_s"])


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"shorten lab\.seconds"):
        figures("traffic.rate=20000")


def test_a_snapshot_s_routes_go_stale_unless_the_world_is_frozen():
    snapshot = "routing.mode=snapshot", "routing.epoch_s=120", "lab.seconds=120", "traffic.rate=1"
    assert figures(*snapshot)["stale_loss"] > 0
    assert figures(*snapshot, "lab.frozen=true")["stale_loss"] == 0
    assert figures("lab.seconds=5", "lab.frozen=true", "links.retries=1")["packet_loss"] == 0


def test_the_example_strategy_takes_shorter_paths_than_a_waypoint():
    changes = "constellation.source=oneweb", "lab.seconds=4", "traffic.strict=true"
    own, usual = figures(*changes, f"paths.strategy={EXAMPLE}"), figures(*changes)
    assert (own["mixes"], own["packet_loss"]) == (3, 0)
    assert own["links"] < 0.8 * usual["links"]


def test_polar_visits_are_counted_on_the_paths_themselves():
    found = outcome("paths.mixes=all", "paths.strategy=walk", "paths.length=9", "lab.seconds=10")
    trace, polar = found.trace, abs(found.epochs[0].lat_deg) >= 70
    crossed = (trace.stop_at > 0) & (trace.stop_at < trace.stop_at[:, -1:])
    visits = np.bincount(
        trace.stops[crossed & (trace.traffic.kind <= Kind.DROP)[:, None]], None, 66
    )
    ratio = measure(scenario("lab.seconds=10"), 0, found)["polar_visit_ratio"]
    assert ratio == pytest.approx(visits[polar].mean() / visits[~polar].mean())
