"""A sender's PIR keys: neither end holds more of them than it needs."""

import os

import pytest

from orbitmix.errors import PeerError
from orbitmix.simulation import _world as worlds
from orbitmix.simulation._plain_pir import PlainPirClient, PlainPirServer
from orbitmix.simulation._world import World
from tests.directory.conftest import LIGHT
from tests.testbeds import TINY, make_testbed


class KeyedClient(PlainPirClient):
    def __init__(self):
        self.public_keys = os.urandom(16)


class KeyedServer(PlainPirServer):
    def __init__(self, workers, max_keys):
        super().__init__(workers, max_keys)
        self.keys, self.forgetful = set(), False

    def add_keys(self, key_id, public_keys):
        assert len(public_keys) == 16
        self.keys.add(key_id)

    def remove_keys(self, key_id):
        self.keys.remove(key_id)

    def answer(self, table, key_id, query):
        if self.forgetful or key_id not in self.keys:
            raise PeerError("unknown_keys")
        return super().answer(table, key_id, query)


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(worlds, "PlainPirClient", KeyedClient)
    monkeypatch.setattr(worlds, "PlainPirServer", KeyedServer)
    return lambda *more: World(
        make_testbed(tmp_path, *LIGHT, "pir.interval_s=0.5", *more, constellation=TINY)
    )


def test_new_keys_replace_a_senders_old_ones(start):
    with start("pir.key_life_s=1") as world:
        world.run(4)
        assert world.total("pir_keys", "directory") >= 6
        assert len(world["directory-1"]._lookups._server.keys) == 2
        assert world.total("pir_queries") and not world.total("dropped_unknown_keys")


def test_lost_keys_are_made_afresh_but_no_directory_can_keep_a_sender_at_it(start):
    with start() as world:
        server, counters = world["directory-1"]._lookups._server, world["London"].scheduler.counters
        server.forgetful = True
        world.run(8)
        assert (counters["pir_keys"], counters["pir_queries"]) == (2, 0)
        server.forgetful = False
        world.run_until(lambda: counters["pir_queries"], 6)
