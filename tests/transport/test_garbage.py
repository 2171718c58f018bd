"""Daemons collect their garbage in short steps, and make none that needs a collector."""

import gc
import sys

import pytest

from orbitmix.daemon._run import _GC_THRESHOLDS
from tests.world import TINY, World, make_testbed


@pytest.fixture(autouse=True)
def collector():
    thresholds = gc.get_threshold()
    yield
    gc.enable()
    gc.set_threshold(*thresholds)


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="its collector has other generations")
def test_no_young_collection_walks_a_whole_stock():
    gc.collect()
    gc.set_threshold(*_GC_THRESHOLDS)
    stock, most = [], 0
    for _ in range(200):
        stock += ([] for _ in range(100))
        most = max(most, len(gc.get_objects(0)) + len(gc.get_objects(1)))
    assert most < len(stock) / 10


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
