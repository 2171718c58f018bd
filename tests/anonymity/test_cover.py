"""An observer of every link cannot tell an idle user from one who sends flat out."""

from random import Random

import numpy as np
from scipy import stats

from orbitmix.provider.mailboxes import Mailboxes
from tests.anonymity.captures import ALPHA, Capture, Datagram, compare, links, told_apart

CHEAP = ("paths.mixes=1", "mix.loop_rate=0", "mix.share=1.0", "pir.interval_s=1")


def capture(world, seconds, message_bytes=0):
    """With `message_bytes`, alice has more to send than there is time for."""
    for _ in range(16_000 * seconds // message_bytes if message_bytes else 0):
        world.send("alice", "bob", Random(0).randbytes(message_bytes))
    datagrams = []
    world.taps.append(lambda *seen: datagrams.append(Datagram(*seen[:3], len(seen[3]))))
    world.run(seconds)
    return Capture(datagrams, [(world.now_s - seconds, world.now_s)])


def links_that_tell(start, *assignments, seconds=16, providers=3):
    idle, busy = (start(*CHEAP, *assignments, seed=seed, providers=providers) for seed in (1, 2))
    for world in idle, busy:
        world.run(2)
    captures = capture(idle, seconds), capture(busy, seconds, message_bytes=4000)
    assert busy.total("chunks_sent") > 2 * seconds and busy.total("messages_stored")
    assert busy.total("messages_delivered") < 4 * seconds
    assert all(captures[1].on(*ends).datagrams for ends in links(busy.testbed).values())
    return told_apart(compare(busy.testbed, *captures))


def test_by_default_only_the_recipients_downlink_tells(start):
    assert links_that_tell(start, seconds=30) == {"downlink"}


def test_in_strict_mode_no_link_tells(start):
    assert links_that_tell(start, "traffic.strict=true", seconds=30) == set()


def test_nor_does_any_with_client_routing(start):
    assert links_that_tell(start, "traffic.strict=true", "client.routing=client") == set()


def test_without_cover_the_same_test_tells_them_apart(start):
    # Short epochs, because a sender without cover makes one lookup in each.
    assert len(links_that_tell(start, "traffic.cover=false", "routing.epoch_s=2", seconds=30)) == 8


def test_the_stream_is_poisson_and_disjoint_paths_do_not_show_in_it(start):
    def departures(seed, message_bytes):
        world = start(*CHEAP, "traffic.rate=200", "traffic.loop_share=0.01", seed=seed, providers=1)
        for name in world.names("mixnode"):  # What goes up is all that matters here.
            world.kill(name)
        (provider,) = world.testbed.roster.having("provider")
        seen = capture(world, 4, message_bytes).datagrams
        assert world.total("chunks_sent") > 500 or not message_bytes
        return [each for each in seen if each.source == provider.node_port(provider.first_node)]

    def repeats(seen):
        targets = np.array([each.target for each in seen])
        return np.bincount(targets[1:] == targets[:-1], minlength=2)

    idle, busy = departures(1, 0), departures(2, 200)
    for seen in idle, busy:
        gaps_s = np.diff([each.time_s for each in seen])
        assert stats.kstest(gaps_s, "expon", (0, 1 / 200)).pvalue > ALPHA
    assert stats.fisher_exact([repeats(idle), repeats(busy)]).pvalue > ALPHA


def test_the_far_end_cannot_swell_a_cell_with_long_refusals(start, monkeypatch):
    world = start(*CHEAP, "traffic.rate=10")
    monkeypatch.setattr(Mailboxes, "refusal", lambda *_: "é" * 300)
    sent = [world.send("alice", "bob", "hello") for _ in range(6)]
    world.run(0.5)
    world.kill("alice")  # So that the outcomes pile up.
    world.run(4)
    world.start("alice")
    seen = capture(world, 4).on(*links(world.testbed)["alice down"])
    _, burst_sizes = np.unique([each.time_s for each in seen.datagrams], return_counts=True)
    assert len(set(burst_sizes[1:])) == 1  # The first may be the handshake.
    assert {world.settle("alice", each).state for each in sent} == {"failed"}
