"""Chains and rounds: what a batch holds, and delivery through faults, load and bad clocks."""

from collections import Counter, defaultdict
from itertools import count
from random import Random

import pytest

from orbitmix.errors import InputError
from orbitmix.mixing import ChainWatch, Timetable
from orbitmix.mixnode._chain_mixing import ChainMixing
from orbitmix.packet import TAG_BYTES, Hop, fingerprint, read_answer, wrap
from orbitmix.protocol import Fault, FaultChange
from orbitmix.settings import make_settings, parse_assignments
from orbitmix.simulation._world import World
from tests.anonymity.wiretap import Crossing, Wiretap
from tests.testbeds import ROUNDS, make_testbed

LIGHT = *ROUNDS, "traffic.rate=8", "client.exchange_rate=4"
LONG = Random(0).randbytes(6000)


class Batches:
    """A witness that notes who made the packets of each batch."""

    def __init__(self, world):
        self.geometry = world.configs["London"].geometry
        self.makers, self.by_batch = {}, defaultdict(Counter)
        self.read_in = defaultdict(list)
        for process in world.processes.values():
            process.scheduler.witness = self

    def made(self, daemon, frame, inside):
        self.makers.setdefault(fingerprint(self.geometry, frame), daemon)

    def mixed(self, mix, frame, became, arrived_s):
        before, after = (fingerprint(self.geometry, each) for each in (frame, became))
        self.makers[after] = self.makers.get(before)

    def released(self, mix, frame, leaves_s):
        if not read_answer(self.geometry, frame):
            self.by_batch[mix, leaves_s][self.makers.get(fingerprint(self.geometry, frame))] += 1

    def answered(self, packet, number, read_in):
        self.read_in[number].append(read_in and read_in - number)


def chains(world):
    return world["London"]._routes.epochs.usable().chains


def alarms(world, name):
    return " ".join(world[name].alarms())


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_every_batch_has_one_packet_from_each_sender_on_lossy_links_and_across_key_epochs(
    start, routing
):
    changes = "links.loss=0.015", "routing.epoch_s=10", "mix.key_epoch_s=10", "fec.n=3", "fec.k=2"
    world = start(*LIGHT, *changes, f"client.routing={routing}")
    world.run(3)
    batches, before = Batches(world), chains(world)
    world.run(2)
    batches.by_batch.clear()  # Those hold packets that were made unseen.
    world.send("alice", "bob", LONG)
    assert world.receive("bob")[0].data == LONG
    world.run_until(lambda: chains(world) != before)
    world.run(3)
    senders = ["London", "Sydney"] + ["alice", "bob"] * (routing == "client")
    assert len(batches.by_batch) > 50
    assert all(batch == Counter(senders) for batch in batches.by_batch.values())


def test_however_late_the_answers_are_all_senders_read_them_in_the_same_round(start, monkeypatch):
    """Or a far end could time its answer to come too late for distant senders only."""
    world = start(*ROUNDS, "traffic.rate=40", "mix.delay_s=0.1")
    send_back, steps = ChainMixing._send_back, count()

    def ever_later(self, round_, packets, leave_s):
        send_back(self, round_, packets, leave_s + (round_.mixes_left == 1) * next(steps) / 300)

    monkeypatch.setattr(ChainMixing, "_send_back", ever_later)
    batches = Batches(world)
    world.run(7)
    waits = {tuple(each) for each in batches.read_in.values()}
    assert len(waits) > 1 and all(london == sydney for london, sydney in waits)


def test_an_anonymous_message_is_answered(start):
    world = start(*LIGHT)
    world.send("alice", "bob", "guess who", anonymous=True)
    world.send("bob", world.receive("bob")[0].reply_to, "no idea")
    assert world.receive("alice")[0].text == "no idea"


@pytest.mark.parametrize(
    ("place", "fault"),
    [
        (0, {"drop": 1.0}),
        (2, {"hidden": True}),
        pytest.param(1, {"drop": 0.7}, marks=pytest.mark.long),
        pytest.param(3, {"drop": 1.0}, marks=pytest.mark.long),
        pytest.param(3, {}, marks=pytest.mark.long),
    ],
)
def test_a_bad_mix_is_named_and_its_chain_mended_while_messages_arrive(start, place, fault):
    world = start(*LIGHT, "routing.epoch_s=20", "mix.delay_s=0.1")
    world.run(8)
    before = chains(world)
    mix = before[1][place]
    world.fault(FaultChange("cut", Fault(satellite=mix, **fault)))
    began_s, name = world.now_s, world.testbed.roster.satellites[mix]
    world.send("alice", "bob", "meanwhile")
    assert world.receive("bob", within_s=15)[0].text == "meanwhile"
    world.run_until(lambda: chains(world) != before, began_s + 40 - world.now_s)
    if fault:  # Otherwise the directory has heard of it from the emulator.
        assert alarms(world, "London").endswith(f" at {name}")
        assert alarms(world, "directory-1").endswith(f": {name}")
    after = chains(world)
    assert [after[0], *after[2:]] == [before[0], *before[2:]]
    assert len(after[1]) == 4 and set(before[1]) - set(after[1]) == {mix}
    world.run(18)  # Until the last lost packet is given up.
    lost = world.total("loops_lost")
    world.run(3)
    assert world.total("loops_lost") == lost


def test_a_mix_takes_packets_only_from_the_one_before_it(start):
    """Or a sender could open a round there, and let it close before the batch came."""
    world = start(*LIGHT)
    epoch, geometry = world["London"]._routes.epochs.usable(), world.configs["London"].geometry
    number = int(world.now_s * 4) // 4 * 4 + 4  # The next round of the first chain.
    hops = [Hop([mix], epoch.keys[mix], Timetable.name_of(number)) for mix in epoch.chains[0][1:]]
    frame = wrap(geometry, epoch.document.key_epoch, hops, bytes(TAG_BYTES), b"")
    Wiretap(world).send(Crossing(0, 48, epoch.chains[0][1], frame, True))
    assert world.total("dropped_not_from_chain") == 1


def test_a_mix_that_spoils_answers_raises_an_alarm(start):
    world = start(*LIGHT, "mix.delay_s=0.1")
    wiretap, before = Wiretap(world), chains(world)[0][2]

    def spoil(crossing):
        answer = read_answer(wiretap.geometry, crossing.frame)
        if not (answer and crossing.ends_here and crossing.target == before):
            return True
        spoilt = crossing.frame.removesuffix(answer[1]) + b"?" * len(answer[1])
        world.at(world.now_s, wiretap.send, crossing._replace(frame=spoilt))
        return False

    wiretap.watch(spoil)
    world.run_until(lambda: "spoils its answers" in alarms(world, "London"), 20)


def test_where_every_hop_is_slow_no_mix_is_named(start):
    """As on a machine whose daemons wait for the processor: the longest chains fail first."""
    world = start(*LIGHT, "mix.delay_s=0.1")
    world.run(3)
    for world.jitter_s in 0.2, 0.4, 0.7, 0:
        for _ in range(15):
            world.run(1)
            assert "a chain is broken" not in alarms(world, "London") + alarms(world, "Sydney")
    assert world.total("loops_late") and world.total("loops_lost")


@pytest.mark.parametrize("late", [False, True])
def test_a_mix_is_named_only_while_another_chain_answers_on_time(late):
    watch = ChainWatch(list("abcd"))
    for _ in range(12):
        watch.record(0, (0, 1), answered=3, late=late, now_s=0)
        watch.record(1, (2, 3), answered=1, late=False, now_s=0)
    assert watch.named(0) == ([] if late else [3])


def test_a_provider_that_is_down_gets_no_mix_named(start):
    world = start(*LIGHT, "mix.delay_s=0.1")
    world.run(2)
    world.kill("Sydney")
    for _ in range(30):
        world.run(1)
        assert not alarms(world, "London") and not alarms(world, "directory-1")
    assert world.total("answers_filled_in") > 20


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_with_clocks_five_seconds_apart_no_packet_misses_its_round(tmp_path, routing):
    testbed = make_testbed(tmp_path, *LIGHT, f"client.routing={routing}")
    skews_s = {"London": 2.5, "alice": -2.5, "mixnode-1": -2.5, "mixnode-2": 2.4, "emulator": 1}
    with World(testbed, skews_s=skews_s) as world:
        world.ready().run(3)
        late = world.total("dropped_late_for_round")
        world.send("alice", "bob", LONG)
        assert world.receive("bob")[0].data == LONG
        assert world.total("dropped_late_for_round") == late


def test_a_slow_machine_makes_rounds_longer_and_leaves_nobody_behind(start):
    world = start(*LIGHT, "mix.delay_s=0.05")
    world.run(5)
    sent, late = world.total("link_sent"), world.total("dropped_late_for_round")
    world.run(2)
    world.datagram_cpu_s = 0.7 * 2 / (world.total("link_sent") - sent)
    world.send("alice", "bob", LONG)
    assert world.receive("bob")[0].data == LONG
    assert world.total("dropped_late_for_round") == late and not alarms(world, "London")
    assert world["London"].report().gauges["late_share"] < 0.02
    world.stall(2)
    world.run(1)
    assert world["London"].report().gauges["late_share"] > 0.02


@pytest.mark.parametrize(
    ("assignments", "error"),
    [
        (["paths.strategy=chains"], "work only together"),
        ([*ROUNDS, "traffic.strict=false"], "need traffic.strict"),
        ([*ROUNDS, "paths.mixes=all"], "a number above 1"),
    ],
)
def test_settings_that_do_not_fit_rounds_are_refused(assignments, error):
    with pytest.raises(InputError, match=error):
        make_settings(parse_assignments(assignments))
