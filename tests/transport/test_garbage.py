"""Daemons collect their garbage in short steps, and make none that needs a collector."""

import gc
import weakref

import pytest

from orbitmix.daemon._garbage import Collector
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed


@pytest.fixture(autouse=True)
def collector():
    yield
    gc.enable()
    gc.freeze()  # As conftest left it.


class Cycle:
    def __init__(self):
        self.itself = self


def test_only_young_objects_are_walked_until_many_have_grown_old():
    stock, generations = [], []

    def note(phase, info):
        generations.append(info["generation"])

    with Collector(old_objects=30_000) as collector:
        old, young = Cycle(), weakref.ref(Cycle())
        gc.callbacks.append(note)
        try:
            for _ in range(200):
                stock += ([] for _ in range(100))
                collector.step()
                assert gc.get_count()[0] < 400
        finally:
            gc.callbacks.remove(note)
        old = weakref.ref(old)
        assert set(generations) == {0} and not young() and old()
        for _ in range(200):
            stock += ([] for _ in range(100))
            collector.step()
        assert not old()


def test_packets_and_messages_are_freed_without_a_collection(tmp_path):
    with World(make_testbed(tmp_path, "routing.epoch_s=4", constellation=TINY)).ready() as world:
        gc.disable()
        for _ in range(2):  # The first time, msgspec leaves some as it learns our types.
            gc.collect()
            for size in 10, 20_000:
                world.send("alice", "bob", bytes(size))
            world.receive("bob", 2)
            world.run(4)
        assert gc.collect() == 0
