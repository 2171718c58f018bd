"""Users' own mixing disciplines and slot policies, in the daemons' cores."""

import itertools
from pathlib import Path

import pytest

from orbitmix.errors import InputError
from orbitmix.lab.model import make_scenario
from orbitmix.plugins import FAILURES
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed

EXAMPLES = Path(__file__).parents[2] / "examples"
QUIET = "traffic.rate=8", "client.exchange_rate=2", "mix.loop_rate=0"
POOL = """
import math
class mine:
    def __init__(self, mix): self.packets = []
    def add(self, packet, delay_s, now_s): self.packets.append(packet); self.now_s = now_s
    def next_s(self): return {next_s}
    def release(self, now_s): return {release}
"""
POLICY = """
class mine:
    def __init__(self, sender{asks}): self.sender = sender; {keeps}
    def {method}(self): return {result}
"""


@pytest.fixture
def world_with(tmp_path):
    def world_with(setting, code, *more):
        if not isinstance(code, Path):
            (tmp_path / "mine.py").write_text(code)
            code = tmp_path / "mine.py:mine"
        settings = *QUIET, f"{setting}={code}", *more
        return World(make_testbed(tmp_path / "net", *settings, constellation=TINY), plain=True)

    return world_with


def problems(world, role):
    return " ".join(each for name in world.names(role) for each in world[name].problems())


def departures_s(world, name):
    times_s, port = [], world.configs[name].member.port + 1
    world.taps.append(lambda time_s, source, *_: source != port or times_s.append(time_s) or True)
    return times_s


def test_a_timed_pool_carries_a_message_and_its_packets_wait_for_the_beat(world_with):
    with world_with(
        "mix.strategy", EXAMPLES / "timed_pool.py:timed_pool", "mix.delay_s=1"
    ) as world:
        world.ready().send("alice", "bob", "hello")
        assert world.receive("bob")[0].text == "hello"
        world.run(1.05 - world.now_s % 1)
        pooled = []
        for _ in range(30):
            pooled.append(sum(world[name].gauges()["pooled"] for name in world.names("mixnode")))
            world.run(0.1)
        falls = [step for step in range(1, 30) if pooled[step] < pooled[step - 1]]
        assert falls == [10, 20] and not world.total(FAILURES)


@pytest.mark.parametrize(
    ("next_s", "release", "error"),
    [
        ("math.inf", "[]", "does not release packets within mix.max_hold_s"),
        ("0", "[]", "does not release packets within mix.max_hold_s"),
        ("self.now_s", "1 / 0", "failed at line 7 of mixing_discipline.py: ZeroDivisionError"),
        ("self.now_s", "self.packets * 2", "must return a list from release"),
        ("None", "[]", "returned None, but must return a time from next_s"),
    ],
)
def test_a_faulty_discipline_is_reported_and_loses_no_mail(world_with, next_s, release, error):
    code = POOL.format(next_s=next_s, release=release)
    with world_with("mix.strategy", code, "mix.max_hold_s=0.05", "mix.delay_s=0.05") as world:
        world.send("alice", "bob", "hello")
        assert world.receive("bob")[0].text == "hello"
        world.run_until(lambda: error in problems(world, "mixnode"), 10)


def test_evenly_spaced_slots_carry_a_message(world_with):
    with world_with("traffic.policy", EXAMPLES / "cover_policy.py:evenly_spaced") as world:
        times_s = departures_s(world.ready(), "London")
        world.send("alice", "bob", "hello")
        assert world.receive("bob")[0].text == "hello"
        world.run(3)
        assert max(b - a for a, b in itertools.pairwise(times_s)) < 0.22  # 5.7 slots a second.
        assert not world.total("policy_sees_queues")


def test_a_policy_that_asks_for_the_queues_gets_them_and_says_so(world_with):
    result = "next(iter(self.queues.destinations()), None)"
    code = POLICY.format(
        asks=", queues", keeps="self.queues = queues", method="destination", result=result
    )
    with world_with("traffic.policy", code) as world:
        world.ready().run(2)
        assert world.total("packets_sent") == world.total("loops_sent")
        world.send("alice", "bob", "hello")
        assert world.receive("bob")[0].text == "hello"
        assert world.total("policy_sees_queues") == 2


@pytest.mark.parametrize(
    ("method", "result", "error"),
    [
        ("gap_s", "-1", "returned -1, but must return a number of seconds"),
        ("is_loop", "{}[1]", "failed at line 4 of slot_policy.py: KeyError"),
        ("destination", "(0, True)", "must return (provider, round_trip) or None"),
    ],
)
def test_a_faulty_policy_is_reported_and_mail_waits(world_with, method, result, error):
    code = POLICY.format(asks="", keeps="pass", method=method, result=result)
    with world_with("traffic.policy", code) as world:
        message = world.send("alice", "bob", "hello")
        world.run(6)
        assert error in problems(world, "provider")
        assert world.sent("alice", message).state == "queued" and not world.total("chunks_sent")


@pytest.mark.parametrize("table", [{"mix": {"strategy": "a.py:f"}}, {"traffic": {"policy": "a:f"}}])
def test_the_lab_points_to_simulate(table):
    with pytest.raises(InputError, match="orbitmix simulate"):
        make_scenario(table)
