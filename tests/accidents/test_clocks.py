"""A machine's clock is set forward or back, or is simply wrong."""

import dataclasses
import signal
import socket
import time
from itertools import pairwise
from types import SimpleNamespace

import pytest
import trio

from orbitmix.daemon import Core, _run
from orbitmix.deploy.monitor.health import Health, blame_clocks
from orbitmix.deploy.monitor.status import findings
from orbitmix.emulator._state import State, resume
from orbitmix.protocol import STATUS, Nothing
from orbitmix.settings import load_config
from orbitmix.simulation._world import START_S
from orbitmix.transport import BlockingCaller, Clock, Peer, Unreachable, _clock

HOUR_S = 3600.0


@pytest.fixture
def machine(monkeypatch):
    """Clocks that the test moves: `ran_s` passes for both, and `set_s` is the system's alone."""
    machine = SimpleNamespace(ran_s=0.0, set_s=START_S)
    clocks = SimpleNamespace(
        monotonic=lambda: machine.ran_s, time=lambda: machine.ran_s + machine.set_s
    )
    monkeypatch.setattr(_clock, "time", clocks)
    return machine


@pytest.fixture
def system(monkeypatch):
    """Real time, with a system clock that the test sets."""
    system = SimpleNamespace(off_s=0.0, monotonic=time.monotonic)
    system.time = lambda: time.time() + system.off_s
    monkeypatch.setattr(_clock, "time", system)
    return system


@pytest.mark.parametrize("step_s", [-1.5, 1.5])
def test_a_small_step_is_made_up_gradually(machine, step_s):
    clock, readings = Clock(), []
    machine.set_s += step_s
    for _ in range(300):
        clock.compare()
        assert not clock.stepped
        readings.append(clock.now_s())
        machine.ran_s += 1
    assert all(0.9899 < after - before < 1.0101 for before, after in pairwise(readings))
    assert clock.now_s() == pytest.approx(machine.ran_s + machine.set_s, abs=0.001)


@pytest.mark.parametrize("step_s", [-HOUR_S, HOUR_S])
def test_after_a_large_step_a_daemon_has_a_new_core_and_still_stops(pristine, system, step_s):
    config = load_config(pristine.home("alice") / "config.toml", "client")
    config = dataclasses.replace(config, own=type(config.own)(role="client", name="alice"))
    lives = []

    def make_core(config, scheduler, rng):
        lives.append(beats := [])

        def beat():
            beats.append(scheduler.now_s - time.time())
            if len(beats) == 2 and len(lives) == 1:
                system.off_s = step_s
            elif len(beats) == 2:
                signal.raise_signal(signal.SIGTERM)

        scheduler.every(0.01, beat)
        return Core(config, scheduler, rng)

    async def serve():
        with trio.fail_after(60):
            await _run._serve([config], _run.timing_for([config]), make_core)

    trio.run(serve)
    assert [{round(off_s / HOUR_S) for off_s in life} for life in lives] == [{0}, {step_s / HOUR_S}]


def test_a_command_gives_up_although_the_clock_goes_back(system):
    def falling():
        system.off_s -= HOUR_S
        return time.time() + system.off_s

    system.time = falling
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        peer = Peer("mute", mute.getsockname(), bytes(range(32)))
        with BlockingCaller(bytes(32), peer) as caller, pytest.raises(Unreachable):
            caller.call(peer, STATUS, Nothing(), patience_s=0.05)


@pytest.mark.parametrize(
    ("who", "step_s"),
    [("alice", HOUR_S), ("Sydney", -HOUR_S), ("emulator", HOUR_S), (None, HOUR_S)],
)
def test_messages_flow_within_30_s_of_a_clock_being_put_right(world, who, step_s):
    emulated_s = world["emulator"].gauges()["emulated_time_s"]
    for skew_s, seconds in (step_s, 8), (0.0, 0):
        for name in [who] if who else world.configs:
            world.set_clock(name, skew_s)
        world.run(seconds)
    assert world["emulator"].gauges()["emulated_time_s"] == pytest.approx(emulated_s + 8, abs=2)
    world.send("alice", "bob", "still there?")
    assert [message.text for message in world.receive("bob", within_s=30)] == ["still there?"]


def test_a_provider_that_is_a_year_ahead_keeps_its_mail(world):
    world.kill("bob")
    assert world.settle("alice", world.send("alice", "bob", "fresh")).state == "delivered"
    world.set_clock("Sydney", 365 * 24 * HOUR_S)
    world.run(2)
    assert world["Sydney"].gauges()["mail"] == 1


def test_status_says_whose_clock_is_off_and_by_how_much(world):
    world.set_clock("Sydney", 120.0)
    world.set_clock("alice", -40.0)
    world.run(3)
    report = [
        Health(daemon, world.call(daemon.peer, STATUS, Nothing()), 1)
        for daemon in world.testbed.daemons
    ]
    rule = "most others; clocks must agree to within 5 s"
    assert findings(blame_clocks(report, world.now_s, 0.1)) == [
        f"provider Sydney: its clock is 120 s ahead of {rule}",
        f"client alice: its clock is 40 s behind {rule}",
    ]
    assert world["Sydney"].problems()[0] == "its clock is 120 s ahead of the emulator's"


def test_emulated_time_does_not_go_back_with_the_clock_after_a_crash(tmp_path):
    State(wall_s=START_S, elapsed_s=0.0, speed=1.0).save(tmp_path / "state", START_S + 10)
    assert resume(tmp_path / "state", START_S - HOUR_S, 1.0, 60).elapsed_at(START_S - HOUR_S) == 10
