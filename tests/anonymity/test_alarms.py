"""Loops tell link loss from a mix that drops packets, and both from a dead satellite."""

import logging
from collections import Counter

import pytest

from orbitmix.mixing import LoopOutcome, LoopWatch, Suspect
from orbitmix.protocol import STATUS, Fault, FaultChange, Nothing
from orbitmix.routes import Path

# One provider that sends little but loops.
LOOPS = ("traffic.rate=6", "traffic.loop_share=0.9", "mix.loop_rate=0", "client.exchange_rate=0.1")
UNREPAIRED = ("links.loss=0.015", "links.retries=0", "links.reroute=false")  # The hardest case.
LOSSY = (*LOOPS, *UNREPAIRED, "paths.mixes=2", "mix.delay_s=0.05", "mix.share=1.0")
DROPS = "more loops are lost than link loss explains: a mix drops packets at "
BLOCKED = "more loops are lost than link loss explains: traffic is blocked at "


def alarms(world):
    return {alarm for name in world.processes for alarm in world[name].alarms()}


def name_of(world, satellite):
    return world.testbed.roster.satellites[satellite]


def test_a_dropping_mix_is_named_in_status_and_the_log_until_it_mends(start, caplog):
    world = start(*LOSSY, providers=1)
    world.run(12)
    world.fault(FaultChange("cut", Fault(satellite=20, drop=1.0)))
    world.run_until(lambda: alarms(world), 180)
    world.run(1)
    expected = DROPS + name_of(world, 20)
    assert world.call(world.configs["London"].member.peer, STATUS, Nothing()).alarms == [expected]
    assert ("orbitmix", logging.WARNING, f"alarm: {expected}") in caplog.record_tuples
    world.fault(FaultChange("restore", None))
    world.run_until(lambda: not alarms(world), 120)


@pytest.mark.parametrize("satellite", [9, 20], ids=["overhead", "far away"])
def test_a_dead_satellite_is_not_taken_for_a_dropping_mix(start, satellite):
    world = start(*LOSSY, providers=1)
    world.run(12)
    world.fault(FaultChange("cut", Fault(satellite=satellite, hidden=True)))
    world.run_until(lambda: alarms(world), 180)
    (alarm,) = alarms(world)
    suspects = alarm.removeprefix(BLOCKED).split(", ")
    assert alarm.startswith(BLOCKED) and name_of(world, satellite) in suspects
    assert len(suspects) <= 3


@pytest.mark.parametrize("seed", range(3))
def test_where_few_satellites_mix_probes_of_the_others_go_round_the_dropper(start, seed):
    world = start(*LOOPS, "mix.share=0.15", "mix.delay_s=0.05", seed=seed, providers=1)
    world.run(11)
    mix = world["London"]._routes.epochs.usable().routes.mixes[0]
    world.fault(FaultChange("cut", Fault(satellite=mix, drop=1.0)))
    world.run_until(lambda: alarms(world), 45)
    (alarm,) = alarms(world)
    assert name_of(world, mix) in alarm.removeprefix(DROPS).split(", ") and alarm.count(",") <= 1
    # A neighbour that shares nearly all its loops may be named too, until its probes come back.
    world.run_until(lambda: alarms(world) == {DROPS + name_of(world, mix)}, 30)


def test_the_mixes_own_loops_find_a_dropper_too(start):
    world = start(
        "traffic.rate=0.01", "mix.loop_rate=6", "testbed.mix_hosts=1", "mix.share=1.0",
        "client.exchange_rate=0.1", providers=1,
    )  # fmt: skip
    world.run(10)
    world.fault(FaultChange("cut", Fault(satellite=20, drop=1.0)))
    world.run_until(world["mixnode-1"].alarms, 120)
    assert world["mixnode-1"].alarms() == [DROPS + name_of(world, 20)]


def test_link_loss_alone_is_measured_and_raises_no_alarm(start):
    world = start(*LOSSY, "links.loss=0.04", providers=1)
    for _ in range(90):
        world.run(1)
        assert not alarms(world)
    assert world.total("loops_lost") > 60
    assert world["London"].gauges()["link_loss"] == pytest.approx(0.04, abs=0.015)


def test_a_provider_whose_traffic_is_blocked_says_so(start):
    world = start(*LOOPS, "traffic.rate=20", providers=1)
    london = world.configs["London"].member
    world.taps.append(lambda time_s, source, target, data: source != london.port + 1)
    world.run_until(lambda: alarms(world), 15)
    assert all(alarm.startswith("no loops come back") for alarm in alarms(world))


def test_every_suspect_is_probed_in_turn_and_no_more_than_its_score_warrants():
    watch = LoopWatch([str(node) for node in range(20)])
    for _ in range(30):
        watch.record(LoopOutcome(Path([19, 0, 19], [1]), returned=True), 0.0)
    for mix in 1, 1, 2, 2, 3, 3, 4:
        watch.record(LoopOutcome(Path([19, mix, 19], [1]), returned=False, is_probe=True), 0.0)
        watch.record(LoopOutcome(Path([18, 0, 18], [1]), returned=True), 0.0)
    assert watch.worth_probing(Counter())[-1] == Suspect(4, as_mix=True)
    assert Suspect(4, as_mix=True) not in watch.worth_probing(Counter({Suspect(4, True): 3}))


@pytest.mark.parametrize("overdue", [False, True])
def test_losses_are_not_held_against_a_satellite_while_lost_loops_keep_turning_up(overdue):
    """On a slow machine only the shortest loops are back in time."""
    watch, short, long = LoopWatch("abcdefghij"), Path([9, 0, 9], [1]), Path([9, 1, 2, 9], [1])
    for _ in range(100):
        watch.record(LoopOutcome(short, returned=True), 0.0)
    for _ in range(30):
        for path in long, long, short, short:
            watch.record(LoopOutcome(path, returned=path is short), 0.0)
        if overdue:
            watch.note_overdue()
    assert bool(watch.named) != overdue


@pytest.mark.long
@pytest.mark.parametrize("share", [0.05, 1.0])
def test_on_oneweb_ten_lossy_minutes_raise_no_alarm(start, share):
    world = start(*UNREPAIRED, f"mix.share={share}", constellation="oneweb")
    for _ in range(600):
        world.run(1)
        assert not alarms(world)
    print(f"\nshare {share}: {world.total('loops_lost')} of {world.total('loops_sent')} loops lost")
    assert world["London"].gauges()["link_loss"] == pytest.approx(0.015, abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize("share", [0.05, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_on_lossy_oneweb_a_dropper_is_named(start, share, seed):
    world = start(*UNREPAIRED, f"mix.share={share}", constellation="oneweb", seed=seed)
    world.run(60)
    satellite = world.rng.choice(world["London"]._routes.epochs.usable().routes.mixes)
    world.fault(FaultChange("cut", Fault(satellite=satellite, drop=1.0)))
    began_s = world.now_s
    world.run_until(lambda: alarms(world), 600)
    print(f"\nshare {share}: named after {world.now_s - began_s:.0f} s")
    assert alarms(world) == {DROPS + name_of(world, satellite)}
