"""What cover hides, and what the weaker modes give away. `test_unlinkable` has the default."""

from random import Random

import numpy as np
import pytest
from scipy import stats

from orbitmix.provider._mailboxes import Mailboxes
from tests.anonymity.captures import ALPHA, Capture, Datagram, compare, links, told_apart

CHEAP = (
    "paths.mixes=1",
    "mix.loop_rate=0",
    "mix.share=1.0",
    "pir.interval_s=1",
    "client.exchange_rate=5",
)


def capture(world, seconds, message_bytes=0):
    """With `message_bytes`, alice has more to send than there is time for."""
    for _ in range(16_000 * seconds // message_bytes if message_bytes else 0):
        world.send("alice", "bob", Random(0).randbytes(message_bytes))
    datagrams = []
    world.taps.append(lambda *seen: datagrams.append(Datagram(*seen[:3], len(seen[3]))))
    world.run(seconds)
    return Capture(datagrams, [(world.now_s - seconds, world.now_s)])


def idle_capture(start, seconds, *assignments):
    world = start(*CHEAP, *assignments, seed=1, providers=3)
    world.run(2)
    return capture(world, seconds)


def links_that_tell(idle, start, seconds, *assignments, message_bytes=4000):
    world = start(*CHEAP, *assignments, seed=2, providers=3)
    world.run(2)
    busy = capture(world, seconds, message_bytes)
    assert world.total("chunks_sent") > seconds
    assert world.total("messages_delivered") < 16_000 * seconds // message_bytes
    assert all(busy.on(*ends).datagrams for ends in links(world.testbed).values())
    return told_apart(compare(world.testbed, idle, busy))


@pytest.mark.long
def test_without_cover_every_link_tells(start):
    # Short epochs, because a sender without cover makes one lookup in each. Short messages,
    # because bob's links show only those that are complete.
    run = (24, "traffic.cover=false", "routing.epoch_s=2")
    assert len(links_that_tell(idle_capture(start, *run), start, *run, message_bytes=500)) == 8


def test_with_strict_off_the_uplink_is_poisson_and_its_choice_of_satellite_tells_nothing(start):
    def departures(seed, message_bytes):
        one_chunk_each = ("fec.n=1", "fec.k=1", "traffic.rate=200", "traffic.loop_share=0.01")
        world = start(*CHEAP, *one_chunk_each, "traffic.strict=false", seed=seed, providers=1)
        for name in world.names("mixnode"):  # What goes up is all that matters here.
            world.kill(name)
        (provider,) = world.testbed.roster.having("provider")
        seen = capture(world, 3, message_bytes).datagrams
        assert world.total("chunks_sent") > 200 or not message_bytes
        return [each for each in seen if each.source == provider.node_port(provider.first_node)]

    def repeats(seen):
        targets = np.array([each.target for each in seen])
        return np.bincount(targets[1:] == targets[:-1], minlength=2)

    idle, busy = departures(1, 0), departures(2, 100)
    for seen in idle, busy:
        gaps_s = np.diff([each.time_s for each in seen])
        assert stats.kstest(gaps_s, "expon", (0, 1 / 200)).pvalue > ALPHA
    assert stats.fisher_exact([repeats(idle), repeats(busy)]).pvalue > ALPHA


def test_the_far_end_cannot_swell_a_cell_with_long_refusals(start, monkeypatch):
    world = start(*CHEAP, "traffic.rate=10")
    monkeypatch.setattr(Mailboxes, "refusal", lambda *_: "é" * 300)
    sent = [world.send("alice", "bob", "hello", anonymous=True) for _ in range(6)]  # One a packet.
    world.run(0.5)
    world.kill("alice")  # So that the outcomes pile up.
    world.run(4)
    world.start("alice")
    seen = capture(world, 4).on(*links(world.testbed)["alice down"])
    _, burst_sizes = np.unique([each.time_s for each in seen.datagrams], return_counts=True)
    assert len(set(burst_sizes[1:])) == 1  # The first may be the handshake.
    assert {world.settle("alice", each).state for each in sent} == {"failed"}
