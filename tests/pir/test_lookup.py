import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitmix.errors import PeerError
from orbitmix.pir import KEY_BYTES, Client, Layout, _bfv
from orbitmix.pir._bits import pack
from orbitmix.pir._layout import Shape
from tests.pir.tables import KEY, block_in, look_up, random_data

FULL_BLOCK_BYTES = 10_240


@given(st.integers(1, 10**7), st.integers(1, 10**5))
def test_blocks_cover_the_records_and_one_ciphertext_asks_for_any(records, record_bytes):
    layout = Layout(records, record_bytes)
    assert layout.block_bytes == layout.records_per_block * record_bytes
    assert layout.block_of(records - 1) == layout.blocks - 1
    assert layout.shape.columns * layout.shape.rows >= layout.blocks
    assert layout.query_bytes <= 32_832


@pytest.mark.parametrize("records, record_bytes", [(0, 1), (1, 0), (-1, 5)])
def test_a_table_cannot_be_empty(records, record_bytes):
    with pytest.raises(ValueError, match="at least one"):
        Layout(records, record_bytes)


@settings(max_examples=20)
@given(st.integers(1, 70), st.integers(1, 25_000), st.data())
def test_a_lookup_returns_its_record(client, server, records, record_bytes, draws):
    layout = Layout(records, record_bytes)
    data, record = random_data(layout), draws.draw(st.integers(0, records - 1))
    server.load(0, layout, data)
    found = layout.record_in(look_up(client, server, layout, layout.block_of(record)), record)
    assert found == data[record * record_bytes :][:record_bytes]


@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(3, 100), Layout(631, 789)])
def test_every_block_of_a_table(client, server, layout):
    data = random_data(layout)
    server.load(0, layout, data)
    for block in range(layout.blocks):
        assert look_up(client, server, layout, block) == block_in(layout, data, block)


@pytest.mark.parametrize("rows", [1, 2, 3, 5, 8, 9, 17, 32, 33, 64])
def test_a_query_is_as_short_as_its_outputs_allow(client, server, rows):
    class OneColumn(Layout):
        shape = Shape(1, 1, rows)

    layout = OneColumn(rows, FULL_BLOCK_BYTES)
    assert 512 * rows <= layout.query_bytes - 64 < 1024 * rows
    server.load(0, layout, data := random_data(layout))
    for block in {0, rows // 2, rows - 1}:
        assert look_up(client, server, layout, block) == block_in(layout, data, block)


@pytest.mark.parametrize("byte", [b"\x00", b"\xff"])
def test_a_table_of_one_byte_value(client, server, byte):
    layout = Layout(40, FULL_BLOCK_BYTES)
    server.load(0, layout, byte * 40 * FULL_BLOCK_BYTES)
    assert look_up(client, server, layout, 39) == byte * FULL_BLOCK_BYTES


def test_the_noise_margin_holds_for_the_largest_coefficients_at_starlinks_size(client, server):
    layout = Layout(5800, FULL_BLOCK_BYTES)
    block = pack(np.full(4096, 2**19, np.uint64), 20)
    server.load(0, layout, block * layout.blocks)
    # Column 63 has the most bits set, and each set bit adds noise.
    for wanted in 0, 63 * layout.shape.rows, layout.blocks - 1:
        assert look_up(client, server, layout, wanted) == block
    server.unload(0)


def test_sizes_are_fixed_and_no_query_repeats(client, server):
    layout = Layout(631, 789)
    server.load(0, layout, random_data(layout))
    queries = [client.query(layout, block) for block in (0, 0, layout.blocks - 1)]
    assert {len(query) for query in queries} == {layout.query_bytes}
    assert np.mean(np.frombuffer(queries[0], "B") == np.frombuffer(queries[1], "B")) < 0.01
    assert len(server.answer(0, KEY, queries[0])) == layout.reply_bytes
    assert len(client.public_keys) == KEY_BYTES


def test_another_client_cannot_read_a_reply(client, server):
    layout = Layout(3, 100)
    data = random_data(layout)
    server.load(0, layout, data)
    reply = server.answer(0, KEY, client.query(layout, 0))
    stolen = Client().decode(layout, 0, reply)
    assert sum(a == b for a, b in zip(stolen, data, strict=True)) < 30


def test_any_reply_of_the_right_length_decodes_and_no_other_does(client):
    layout = Layout(3, 100)
    size = layout.reply_bytes
    for reply in bytes(size), b"\xff" * size, random.Random(0).randbytes(size):
        assert len(client.decode(layout, 0, reply)) == layout.block_bytes
    for length in 0, size - 1, size + 1, 2 * size:
        with pytest.raises(PeerError, match="bad_reply"):
            client.decode(layout, 0, bytes(length))


@pytest.mark.parametrize("block", [-1, 1])
def test_a_block_outside_the_table_is_refused(client, block):
    with pytest.raises(ValueError, match="not in a table"):
        client.query(Layout(3, 100), block)


def test_without_memfd_only_ciphertexts_go_through_files(server, monkeypatch):
    saved, save = set(), _bfv._save
    monkeypatch.setattr(_bfv, "_HAS_MEMFD", False)
    monkeypatch.setattr(_bfv, "_save", lambda it: saved.add(type(it).__name__) or save(it))
    client, layout = Client(), Layout(3, 100)
    server.add_keys(b"other", client.public_keys)
    server.load(0, layout, data := random_data(layout))
    assert client.decode(layout, 0, server.answer(0, b"other", client.query(layout, 0))) == data
    assert saved == {"SerializableCiphertext", "SerializableGaloisKeys", "SerializableRelinKeys"}


def test_a_layout_loads_neither_seal_nor_the_compiler_and_a_client_only_seal():
    program = """
import sys, orbitmix.pir as p
p.Layout(631, 789).shape
assert not {"tenseal", "numba"} & sys.modules.keys()
p.Client()
assert "tenseal" in sys.modules and "numba" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
