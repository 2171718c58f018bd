import random
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from orbitmix.errors import PeerError
from orbitmix.pir import KEY_BYTES, Layout, Server
from tests.pir.tables import KEY, block_in, look_up, random_data

LAYOUT = Layout(300, 789)
DATA = random_data(LAYOUT)


@pytest.fixture
def loaded(server):
    server.load(0, LAYOUT, DATA)
    return server


def reason(call, *arguments):
    with pytest.raises(PeerError) as caught:
        call(*arguments)
    return caught.value.reason


def test_unknown_tables_and_keys(client, loaded):
    query = client.query(LAYOUT, 0)
    assert reason(loaded.answer, 9, KEY, query) == "unknown_table"
    assert reason(loaded.answer, 0, b"stranger", query) == "unknown_keys"
    loaded.unload(0)
    loaded.unload(0)
    assert reason(loaded.answer, 0, KEY, query) == "unknown_table"


def test_a_malformed_query_is_refused_and_the_server_goes_on(client, loaded):
    query = client.query(LAYOUT, 1)
    for bad in b"", query[:-1], query + b"\0", query * 2, b"\xff" * 4 + query[4:]:
        assert reason(loaded.answer, 0, KEY, bad) == "bad_query"
    assert look_up(client, loaded, LAYOUT, 1) == block_in(LAYOUT, DATA, 1)


def test_malformed_keys_are_refused_and_replace_nothing(client, loaded):
    keys = client.public_keys
    for bad in b"", keys[:-1], keys + b"\0", keys[:-69] + b"\xff" * 5 + keys[-64:]:
        assert reason(loaded.add_keys, KEY, bad) == "bad_keys"
    assert look_up(client, loaded, LAYOUT, 1) == block_in(LAYOUT, DATA, 1)


def test_well_formed_nonsense_is_answered_like_anything_else(loaded):
    loaded.add_keys(b"zeros", bytes(KEY_BYTES))
    noise = bytes(byte & 0x7F for byte in random.Random(0).randbytes(LAYOUT.query_bytes))
    for query in bytes(LAYOUT.query_bytes), noise:
        assert len(loaded.answer(0, b"zeros", query)) == LAYOUT.reply_bytes


def test_data_must_match_its_layout(server):
    with pytest.raises(ValueError, match="not the records"):
        server.load(0, LAYOUT, DATA[:-1])


def test_the_keys_unused_for_longest_are_dropped(client):
    query = client.query(LAYOUT, 0)
    with Server(workers=1, max_keys=2) as server:
        server.load(0, LAYOUT, DATA)
        server.add_keys(b"a", client.public_keys)
        server.add_keys(b"b", client.public_keys)
        reply = server.answer(0, b"a", query)
        server.add_keys(b"c", client.public_keys)
        assert reason(server.answer, 0, b"b", query) == "unknown_keys"
        assert server.answer(0, b"a", query) == server.answer(0, b"c", query) == reply


def test_keys_can_be_removed(client, loaded):
    loaded.add_keys(b"brief", client.public_keys)
    loaded.remove_keys(b"brief")
    loaded.remove_keys(b"brief")
    assert reason(loaded.answer, 0, b"brief", client.query(LAYOUT, 0)) == "unknown_keys"


def test_answers_go_on_while_the_next_table_loads(client, loaded):
    started, may_finish = threading.Event(), threading.Event()

    class Held(Layout):
        def plaintexts(self, data):
            started.set()
            may_finish.wait()
            return super().plaintexts(data)

    new_data = random_data(LAYOUT, seed=1)
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(loaded.load, 1, Held(300, 789), new_data)
        try:
            started.wait()
            assert look_up(client, loaded, LAYOUT, 2) == block_in(LAYOUT, DATA, 2)
        finally:
            may_finish.set()
        loading.result()
    assert look_up(client, loaded, LAYOUT, 2, table=1) == block_in(LAYOUT, new_data, 2)
    assert look_up(client, loaded, LAYOUT, 2, table=0) == block_in(LAYOUT, DATA, 2)


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_many_threads_get_right_answers_and_nothing_outlives_the_server(client, workers):
    threads, children = set(threading.enumerate()), psutil.Process().children()
    with Server(workers) as server, ThreadPoolExecutor(4) as pool:
        server.add_keys(KEY, client.public_keys)
        server.load(0, LAYOUT, DATA)
        found = list(pool.map(lambda b: look_up(client, server, LAYOUT, b), range(LAYOUT.blocks)))
        assert set(psutil.Process().children()) <= set(children)
    assert found == [block_in(LAYOUT, DATA, block) for block in range(LAYOUT.blocks)]
    assert set(threading.enumerate()) <= threads
    assert reason(server.answer, 0, KEY, b"") == "unknown_table"
