import random
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix.errors import OrbitmixError
from orbitmix.pir import BatchLayout
from orbitmix.pir._batch import _lanes_of
from tests.pir.tables import KEY, MARGIN_BITS, block_in, random_data

PAPER = BatchLayout(191_577, 34)


@pytest.mark.parametrize(
    "layout", [BatchLayout(1, 1), BatchLayout(631, 789), BatchLayout(40_000, 34)]
)
def test_one_query_returns_every_block_asked_for(client, server, layout):
    data = random_data(layout)
    server.load(0, layout, data)
    unrelated = random.Random(1).choices(range(layout.blocks), k=30)
    neighbours = list(range(min(32, layout.blocks)))
    for blocks in [layout.blocks - 1, *unrelated, 0, 0], neighbours, []:
        query = client.query_batch(layout, blocks)
        reply = server.answer(0, KEY, query)
        assert (len(query), len(reply)) == (layout.query_bytes, layout.reply_bytes)
        assert client.noise_budget_bits(layout, reply) >= MARGIN_BITS
        expected = [block_in(layout, data, block) for block in blocks]
        assert client.decode_batch(layout, blocks, reply) == expected


@given(st.sets(st.integers(0, PAPER.blocks - 1), min_size=32, max_size=32))
def test_each_block_gets_a_lane_of_its_own_that_holds_it(blocks):
    places = PAPER.places(list(blocks))
    assert len({lane for _, lane in places.values()}) == 32
    assert all(places[block][1] in _lanes_of(block) for block in blocks)


def test_blocks_that_cannot_all_have_a_lane_are_refused_before_any_query(client):
    by_lanes = defaultdict(list)
    for block in range(PAPER.blocks):
        by_lanes[tuple(_lanes_of(block))].append(block)
    with pytest.raises(OrbitmixError, match="two batches"):
        client.query_batch(PAPER, max(by_lanes.values(), key=len))


def test_a_batch_is_bounded(client):
    with pytest.raises(ValueError, match="holds 32 blocks, not 33"):
        client.query_batch(PAPER, range(33))
    with pytest.raises(ValueError, match="not in a table"):
        client.query_batch(PAPER, [PAPER.blocks])
