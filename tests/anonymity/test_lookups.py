"""What the directory can learn from route lookups, also when it cheats."""

import pytest

from orbitmix.pir import Layout
from orbitmix.protocol import PIR_QUERY
from orbitmix.simulation._plain_pir import PlainPirServer
from orbitmix.simulation._world import START_S, World
from tests.anonymity.captures import Datagram
from tests.testbeds import TINY, make_testbed

LIGHT = ("traffic.rate=1", "mix.loop_rate=0", "client.exchange_rate=1", "paths.mixes=1")


@pytest.fixture
def one_record_a_block(monkeypatch):
    """As in a constellation of thousands."""
    monkeypatch.setattr(Layout, "records_per_block", 1)


def test_the_epochs_that_queries_name_do_not_depend_on_what_is_wanted(start, one_record_a_block):
    def epochs_named(sending):
        world = start(*LIGHT, "pir.interval_s=1", "traffic.rate=0.01", providers=5)
        london, named = world.configs["London"].member.key, []
        services = world["directory-1"].endpoint._server.services
        query = services[PIR_QUERY.code]

        def note(asked):
            if asked.caller == london:
                named.append(asked.request.serial)
            query.handle(asked)

        world["directory-1"].endpoint.serve(PIR_QUERY, note, query.allows)
        if sending:
            world.send("alice", "bob", "hello")
        world.run(2)
        world.restart("London")
        named.clear()
        world.run(20)
        return [sorted(set(named)).index(serial) for serial in named[:12]]

    idle = epochs_named(sending=False)
    assert set(idle) == {0, 1} and epochs_named(sending=True) == idle


@pytest.mark.parametrize("strict", [True, False])
def test_spare_lookups_are_made_only_where_they_hide_something(start, one_record_a_block, strict):
    quiet = "traffic.rate=0.01", "routing.epoch_s=8", f"traffic.strict={str(strict).lower()}"
    world = start(*LIGHT, *quiet, providers=2)
    world.run(23)
    counters = world["London"].scheduler.counters
    assert counters["documents"] >= 4 and not world["London"].problems()
    assert (counters["pir_queries"] <= 2 * counters["documents"]) == strict


def test_a_late_start_spreads_the_next_epochs_lookups_and_ends_them_in_time(
    tmp_path, one_record_a_block
):
    quiet = "traffic.rate=0.01", "routing.epoch_s=40"
    testbed = make_testbed(tmp_path, *LIGHT, *quiet, constellation=TINY, providers=8)
    with World(testbed, start_s=START_S + 15) as world:
        epochs, learnt_s = world[world.names("provider")[0]]._routes.epochs, []
        world.run_until(lambda: len(epochs.offered) == 2)
        trees = epochs.offered[1].routes.trees
        while len(trees) < 8:
            world.run_until(lambda: len(trees) > len(learnt_s))
            learnt_s.append(world.now_s - START_S)
    assert learnt_s[-1] < 37 and learnt_s[-1] - learnt_s[2] > 5


def test_a_reply_that_breaks_the_commitment_changes_nothing_the_directory_sees(start, monkeypatch):
    def run(cheating):
        world = start(*LIGHT, "pir.interval_s=0.5")
        world.run(5)  # All that is needed has been looked up: the rest are random blocks.
        if cheating:
            answer = PlainPirServer.answer
            monkeypatch.setattr(PlainPirServer, "answer", lambda *given: answer(*given)[::-1])
        seen = []
        world.taps.append(lambda *each: seen.append(Datagram(*each[:3], len(each[3]))))
        message_id = world.send("alice", "bob", "hello")
        world.run(10)
        assert world.settle("alice", message_id).state == "delivered"
        assert bool(world.total("dropped_pir_reply_not_as_committed")) == cheating
        return seen

    assert run(cheating=False) == run(cheating=True)


def test_a_bad_block_is_never_used_nor_asked_for_sooner(start, monkeypatch, one_record_a_block):
    def run(cheating):
        world = start(*LIGHT, "pir.interval_s=1", "traffic.rate=4")
        answer = PlainPirServer.answer

        def spoil_sydneys(server, table, key_id, query):
            reply = answer(server, table, key_id, query)
            return reply[::-1] if cheating and int.from_bytes(query) == 1 else reply

        with monkeypatch.context() as patch:
            patch.setattr(PlainPirServer, "answer", spoil_sydneys)
            world.restart("London")
            message_id = world.send("alice", "bob", "hello")
            world.run(15)
        return world.sent("alice", message_id).state, world["London"].scheduler.counters

    (honest_state, honest), (cheated_state, cheated) = run(False), run(True)
    assert (honest_state, cheated_state) == ("delivered", "queued")
    assert cheated["dropped_pir_reply_not_as_committed"] >= 2 and cheated["chunks_sent"] == 0
    assert cheated["pir_queries"] == pytest.approx(honest["pir_queries"], abs=4)


def test_real_pir_keys_are_made_afresh_on_schedule_at_every_shard(start):
    world = start(
        *LIGHT, "traffic.rate=4", "pir.shards=2", "pir.key_life_s=5", "pir.interval_s=4",
        "pir.workers=1", real_pir=True, providers=2,
    )  # fmt: skip
    message_id = world.send("alice", "bob", "across shards")
    world.run_until(lambda: world.total("pir_keys", "directory") == 8, 6)
    assert world.now_s - START_S > 5
    assert world.settle("alice", message_id).state == "delivered"
    for shard in world.names("directory"):
        assert world[shard].scheduler.counters["pir_queries"] >= 2
    assert world.total("dropped_pir_reply_not_as_committed") == 0


def test_every_shard_is_asked_as_often_whoever_is_written_to(start):
    world = start(*LIGHT, "pir.shards=3", "pir.interval_s=0.2", "traffic.rate=4", providers=3)
    message_id = world.send("alice", "bob", "hello")
    world.run(10)
    assert world.settle("alice", message_id).state == "delivered"
    queries = [world[shard].scheduler.counters["pir_queries"] for shard in world.names("directory")]
    assert min(queries) > 120 and max(queries) < 1.15 * min(queries)
