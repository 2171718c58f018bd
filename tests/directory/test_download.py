"""`pir.mode = "download"`: whole tables, checked as looked-up trees are."""

import dataclasses

import psutil
import pytest
from msgspec.structs import replace

from orbitmix.discovery import _document, table_parts
from orbitmix.pir import Layout
from orbitmix.protocol import PIR_KEYS, TABLE_PART, PartRequest
from orbitmix.simulation._world import World
from orbitmix.transport import FRAGMENT_BYTES, Refused, anyone
from orbitmix.transport._frames import WINDOW
from tests.directory.conftest import LIGHT
from tests.live.network import running
from tests.testbeds import TINY, make_testbed

DOWNLOAD = "pir.mode=download"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A table of several blocks in several parts, as in a constellation of thousands."""
    monkeypatch.setattr(Layout, "records_per_block", 2)
    monkeypatch.setattr(_document, "_PART_BYTES", 50)
    worlds = []

    def start(*assignments):
        testbed = make_testbed(tmp_path, *LIGHT, DOWNLOAD, *assignments, constellation=TINY)
        worlds.append(World(testbed))
        return worlds[0]

    yield start
    worlds[0].__exit__()


def has_everything(finder):
    epochs = finder.epochs.offered
    return len(epochs) == 2 and all(e.routes.trees.keys() == set(e.document.nodes) for e in epochs)


def serve_parts(world, name, change):
    """Has `change` see each honest part, and return it, another, or None for silence."""
    honest = world[name].endpoint._server.services[TABLE_PART.code].handle

    def handle(asked):
        def respond(code, body):
            if (body := change(body)) is not None:
                asked._respond(code, body)

        honest(replace(asked, _respond=respond))

    world[name].endpoint.serve(TABLE_PART, handle, anyone)


def spoil(body):
    return body[:-1] + bytes([body[-1] ^ 1])


def test_a_client_that_routes_gets_every_shard_past_a_liar_and_a_silent_authority(start):
    world = start("client.routing=client", "pir.shards=2", "directory.authorities=3")
    for name in "directory-1", "directory-2":
        serve_parts(world, name, spoil)
    for name in "directory-3", "directory-4":
        serve_parts(world, name, lambda body: None)
    world.run_until(lambda: has_everything(world["alice"]._routing.routes), 10)
    assert world.settle("alice", world.send("alice", "bob", "hello"), 20).state == "delivered"
    assert world.total("dropped_pir_reply_not_as_committed")
    assert not world.total("pir_keys") and not world.total("pir_queries")


def test_a_table_is_fetched_once_and_not_from_every_authority(start):
    world = start("directory.authorities=3").ready()
    world.run(5)
    assert has_everything(world["London"]._routes)
    assert world["London"].scheduler.counters["table_parts"] == 2 * 5  # 18 trees, 4 to a part.


@pytest.mark.parametrize("change", [spoil, lambda body: b"\0\0\0\2\xc4\0"], ids=["wrong", "empty"])
def test_a_bad_part_is_never_used_and_is_asked_for_again_at_leisure(start, change):
    world, cheating = start(), True
    serve_parts(world, "directory-1", lambda body: change(body) if cheating else body)
    world.run(6)
    london = world["London"]
    assert "directory-1 sent other routes than the document commits to" in london.problems()[0]
    assert not any(epoch.routes.trees for epoch in london._routes.epochs.offered)
    assert 1 <= london.scheduler.counters["dropped_pir_reply_not_as_committed"] <= 24
    cheating = False
    world.run_until(lambda: has_everything(london._routes), 3)


def test_only_parts_that_exist_are_served_and_only_to_the_address_that_shook_hands(start):
    world = start().ready()
    directory, seen = world.configs["directory-1"], []
    serial = world["London"]._routes.epochs.usable().document.serial
    for request in PartRequest(serial, 5), PartRequest(serial + 1, 0):
        with pytest.raises(Refused, match="unknown_table"):
            world.call(directory.member.peer, TABLE_PART, request)
    with pytest.raises(Refused, match="not allowed"):
        world.call(directory.member.peer, PIR_KEYS, b"")

    world.taps.append(lambda _, *datagram: seen.append(datagram))
    assert len(world.call(directory.member.peer, TABLE_PART, PartRequest(serial, 0))) == 40
    sent, served = [data for port, _, data in seen if port == 9], world.total("table_parts")
    for data in sent:  # The same again, in the name of another port.
        world.inject(directory.port, data, source_port=7)
    assert world.total("table_parts") == served
    assert sum(len(data) for _, port, data in seen if port == 7) <= sum(map(len, sent))


def test_a_sender_in_another_mode_than_its_directory_says_so(start):
    world = start()
    config = world.configs["London"]
    settings = replace(config.settings, pir=replace(config.settings.pir, mode="pir"))
    world.configs["London"] = dataclasses.replace(config, settings=settings)
    world.restart("London")
    world.run(3)
    assert world["London"]._routes.problems() == [
        'no valid routes: the directory\'s pir.mode is not "pir"'
    ]


@pytest.mark.parametrize("satellites", [16, 631, 5730, 65_000])
def test_parts_cover_the_table_and_each_is_one_window_or_one_block(satellites):
    layout = Layout(*_document.shard_shape(1285, 1, satellites))
    parts = table_parts(layout.blocks, layout.block_bytes)
    assert [block for part in parts for block in part] == list(range(layout.blocks))
    most_bytes = len(parts[0]) * layout.block_bytes + 16
    assert most_bytes <= (WINDOW * FRAGMENT_BYTES if parts[0][1:] else TABLE_PART.response_bytes)


@pytest.mark.long
def test_real_daemons_deliver_without_loading_seal_or_numba(tmp_path):
    settings = DOWNLOAD, "client.routing=client", "pir.shards=2", "mix.loop_rate=0"
    with running(tmp_path / "net", *settings, constellation=TINY) as network:
        network.send("alice", "bob", "downloaded")
        assert [each["text"] for each in network.recv("bob", "--count", 1, "--wait", 60)] == [
            "downloaded"
        ]
        assert network.total("table_parts", "directory") and not network.total("pir_queries")
        for daemon in network.daemons():
            files = " ".join(each.path for each in psutil.Process(daemon["pid"]).memory_maps())
            assert "sealapi" not in files and "llvmlite" not in files
