"""Short runs of a small network."""

from orbitmix.simulation import Simulation
from tests.testbeds import TINY

SETTINGS = {"constellation.source": TINY, "client.exchange_rate": 4, "mix.delay_s": 0.05}
WORKLOAD = [(0.1, "alice", "bob", 10), (0.2, "alice", "bob", 6000), (1.0, "bob", "alice", 900)]


def new(out, settings=None, kind=Simulation, **options):
    return kind(out, SETTINGS | (settings or {}), **{"providers": 3} | options)


def run(out, settings=None, workload=WORKLOAD, seconds=5, **options):
    with new(out, settings, **options) as simulation:
        simulation.play(workload)
        simulation.run(seconds)
    return simulation.summary()


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
