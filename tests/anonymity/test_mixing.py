"""Delays and pools at running mixes, measured from the datagrams that enter and leave them."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from orbitmix.discovery import verify_document
from orbitmix.packet import fingerprint
from orbitmix.protocol import DOCUMENTS, TRACE
from tests.anonymity.captures import ALPHA
from tests.anonymity.wiretap import Wiretap

DELAYS = ["uniform", "centrality", "centrality-long", "latitude"]
DELAY_S = 0.1
TOLERANCE_S = 0.001
MEASURED = ("testbed.trace=true", "mix.loop_rate=0", f"mix.delay_s={DELAY_S}")


class Stay(NamedTuple):
    mix: int
    arrived_s: float
    left_s: float


def measure(world, seconds):
    """Each packet's stay at a mix, and when each mix sent packets of its own making.

    The trace only says which packet became which. All times are from the wire, less light's.
    """
    providers = world.names("provider")
    for name in providers:
        world.kill(name)
    world.run(3)  # The pools start empty, and end so.
    wiretap = Wiretap(world)
    crossings = wiretap.record()
    for name in providers:
        world.start(name)
    world.run(seconds)
    for name in providers:
        world.kill(name)
    world.run(8)
    first_seen, arrived_s = {}, {}
    for crossing in crossings:
        packet = fingerprint(wiretap.geometry, crossing.frame)
        first_seen.setdefault(packet, crossing)
        arrived_s[packet] = crossing.time_s
    light_s = cache(lambda step: _light_s(world, step * world.testbed.settings.links.step_s))

    def left_s(crossing):
        step = crossing.time_s // world.testbed.settings.links.step_s
        return crossing.time_s - light_s(step)[frozenset((crossing.source, crossing.target))]

    hosts = world.testbed.roster.having("mixnode")
    sightings = [each for host in hosts for each in world.call(host.peer, TRACE, 0).sightings]
    stays = [
        Stay(each.node, arrived_s[each.packet], left_s(first_seen.pop(each.became)))
        for each in sightings
        if each.became and each.packet in arrived_s
    ]
    return stays, [(crossing.source, left_s(crossing)) for crossing in first_seen.values()]


def _snapshot(world, time_s):
    return world["emulator"].topology.at(world["emulator"].emulated_s(time_s))


def _light_s(world, time_s):
    snapshot = _snapshot(world, time_s)
    return dict(zip(map(frozenset, snapshot.pairs.tolist()), snapshot.delay_s, strict=True))


def published(world):
    """The current epoch's document, and the mean delay of each mix in it."""
    roster = world.testbed.roster
    offer = world.call(roster.having("directory")[0].peer, DOCUMENTS, [])
    documents = [verify_document(signed, roster).document for signed in offer.documents]
    document = min(documents, key=lambda each: each.starts_s)
    means_s = zip(document.nodes, document.mean_delay_s, strict=True)
    return document, {node: mean_s for node, mean_s in means_s if node < len(roster.satellites)}


def by_formula_s(world, delays, time_s):
    snapshot = _snapshot(world, time_s)
    satellites = len(snapshot.lat_deg)
    if delays == "uniform":
        return np.full(satellites, DELAY_S)
    if delays == "latitude":
        return DELAY_S * (1 - abs(snapshot.lat_deg) / 90)
    graph = nx.Graph([pair for pair in snapshot.pairs.tolist() if max(pair) < satellites])
    betweenness = nx.betweenness_centrality(graph)
    centrality = np.array([betweenness[node] for node in range(satellites)])
    factor = 1 + centrality / centrality.mean()
    return DELAY_S / factor if delays == "centrality" else DELAY_S * factor


@pytest.mark.parametrize("delays", DELAYS)
def test_delays_are_exponential_with_the_mean_that_the_strategy_gives(start, delays):
    world = start(*MEASURED, "mix.share=1.0", f"mix.delays={delays}")
    document, means_s = published(world)
    expected_s = by_formula_s(world, delays, (document.starts_s + document.expires_s) / 2)
    assert list(means_s.values()) == pytest.approx(expected_s.tolist(), rel=0.1)
    stays, _ = measure(world, 5)
    in_means = [(stay.left_s - stay.arrived_s) / means_s[stay.mix] for stay in stays]
    assert len(in_means) > 400
    assert stats.kstest(in_means, "expon").pvalue > ALPHA
    assert stats.kstest(in_means, "expon", (0, 1.5)).pvalue < ALPHA


@pytest.mark.parametrize("delays", DELAYS)
def test_stop_and_go_empties_a_pool_at_its_batch_size_or_its_time_out(start, delays):
    world = start(
        *MEASURED, "mix.strategy=stop-and-go", f"mix.delays={delays}", "mix.batch=3",
        "mix.share=0.1", "paths.mixes=1", "traffic.rate=30",
    )  # fmt: skip
    _, time_outs_s = published(world)
    pools, endings = defaultdict(list), set()
    for stay in sorted(measure(world, 3)[0]):
        pools[stay.mix].append(stay)
    for mix, stays in pools.items():
        while stays:
            time_out_s = stays[0].arrived_s + time_outs_s[mix]
            batch = [stay for stay in stays[:3] if stay.arrived_s < time_out_s]
            due_s = batch[-1].arrived_s if len(batch) == 3 else time_out_s
            assert [stay.left_s for stay in batch] == pytest.approx(
                [due_s] * len(batch), rel=0, abs=TOLERANCE_S
            )
            endings.add(len(batch) == 3)
            stays = stays[len(batch) :]
    assert endings == {True, False}


@pytest.mark.parametrize("least", [1, 3])
def test_no_packet_leaves_a_pool_that_is_below_the_minimum_buffer(start, least):
    world = start(
        *MEASURED, f"mix.min_buffer={least}", "mix.max_hold_s=0.5", "mix.share=0.25",
        "traffic.rate=10",
    )  # fmt: skip
    stays, fillers = measure(world, 4)

    def company(leaving):
        """The packets that this one could be, to someone who watches the mix."""
        pooled = sum(
            stay.mix == leaving.mix
            and stay.arrived_s - TOLERANCE_S < leaving.left_s < stay.left_s + TOLERANCE_S
            for stay in stays
        )
        with_it = [at_s for mix, at_s in fillers if mix == leaving.mix]
        return pooled + sum(abs(at_s - leaving.left_s) < TOLERANCE_S for at_s in with_it)

    assert len(stays) > 100
    assert min(map(company, stays)) == least
    assert max(stay.left_s - stay.arrived_s for stay in stays) < 12 * DELAY_S + 0.5 + TOLERANCE_S
    assert bool(world.total("cover_sent", "mixnode")) == (least > 1)
    assert world.total("left_below_min_buffer") == 0


@pytest.mark.parametrize(
    ("strategy", "mixes", "share"),
    [("shortest", 4, 0.25), ("waypoint", 2, 0.5), ("random", 3, 0.1)],
)
def test_every_path_has_the_set_number_of_mixes_from_the_epochs_share(
    start, strategy, mixes, share
):
    world = start(
        *MEASURED, f"paths.strategy={strategy}", f"paths.mixes={mixes}", f"mix.share={share}",
        "traffic.rate=10",
    )  # fmt: skip
    _, means_s = published(world)
    stays, others = measure(world, 2)
    from_providers = [node for node, _ in others if node in world.testbed.roster.provider_nodes]
    assert len(means_s) == round(48 * share)
    assert {stay.mix for stay in stays} <= means_s.keys()
    assert len(stays) == mixes * len(from_providers) > 0
