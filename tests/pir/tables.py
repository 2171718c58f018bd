import random

KEY = b"client"
# Wrong answers start where the noise has doubled this many times more.
MARGIN_BITS = 2


def random_data(layout, seed=0):
    return random.Random(seed).randbytes(layout.records * layout.record_bytes)


def block_in(layout, data, block):
    start = block * layout.block_bytes
    return data[start : start + layout.block_bytes].ljust(layout.block_bytes, b"\0")


def look_up(client, server, layout, block, table=0):
    reply = server.answer(table, KEY, client.query(layout, block))
    assert client.noise_budget_bits(layout, reply) >= MARGIN_BITS
    return client.decode(layout, block, reply)
