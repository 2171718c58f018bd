"""A network on a processor that is too slow for it, for a while, on the virtual clock."""

import pytest

from orbitmix.simulation._world import World
from tests.testbeds import make_testbed

SETTINGS = "links.loss=0.015", "traffic.rate=12", "traffic.loop_share=0.4", "mix.loop_rate=0"
RECOVERY_S = 10


def rates(world, seconds):
    names = "link_sent", "link_resent", "link_resent_needlessly", "loops_sent", "loops_lost"
    before = {name: world.total(name) for name in names}
    for _ in range(seconds):
        world.run(1)
        blamed = [alarm for name in world.processes for alarm in world[name].alarms()]
        assert not [alarm for alarm in blamed if "than link loss explains" in alarm]
    return {name: (world.total(name) - count) / seconds for name, count in before.items()}


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("testbed"), *SETTINGS, "client.exchange_rate=0.5")


def slowed(factor, seconds):
    def spell(world):
        usual_s, world.datagram_cpu_s = world.datagram_cpu_s, factor * world.datagram_cpu_s
        rates(world, seconds)
        world.datagram_cpu_s = usual_s

    return spell


SPELLS = {
    "a little too slow": slowed(4, 15),
    "far too slow": slowed(40, 20),
    "stopped for a moment": lambda world: world.stall(4),
    "stopped for long": lambda world: world.stall(30),
}
LONG = {f"{factor} times slower": slowed(factor, 120) for factor in (3, 6, 12, 200)}


@pytest.mark.parametrize(
    ("spell", "seed"),
    [pytest.param(spell, 0, id=name) for name, spell in SPELLS.items()]
    + [
        pytest.param(spell, seed, id=f"{name}-{seed}", marks=pytest.mark.long)
        for name, spell in (SPELLS | LONG).items()
        for seed in range(1, 4)
    ],
)
def test_it_recovers_and_blames_nobody(testbed, tmp_path, spell, seed):
    with World.copy_of(testbed, tmp_path / "net", seed, plain=True) as world:
        world.ready()
        usual = rates(world, 8)
        world.datagram_cpu_s = 0.3 / (2 * usual["link_sent"])  # A frame and its acknowledgement.
        before = rates(world, 6)
        spell(world)
        rates(world, RECOVERY_S)
        after = rates(world, 6)
    assert after["link_resent"] < min(2 * before["link_resent"], 0.15 * after["link_sent"])
    assert after["loops_lost"] < 0.05 * after["loops_sent"]


def test_what_a_slow_process_drops_does_not_make_perfect_links_acknowledge(tmp_path):
    with World(make_testbed(tmp_path, "mix.loop_rate=0"), plain=True) as world:
        world.ready().run(2)
        world.stall(4)
        world.run(5)
        assert world.total("dropped_overdue") and not world.total("link_acks_sent")
