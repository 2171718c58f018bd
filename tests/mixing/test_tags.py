"""Replay tags, across the tables of their index."""

from random import Random

import pytest

from orbitmix.errors import PeerError
from orbitmix.mixing.replays import TAG_BYTES, SeenTags


def refusal(seen, tag):
    with pytest.raises(PeerError) as error:
        seen.admit(tag)
    return error.value.reason


@pytest.mark.parametrize("room", [1, 2, 3, 5, 64, 1000])
def test_a_full_log_refuses_every_replay_and_so_does_its_next_index(room):
    rng, log = Random(room), memoryview(bytearray(room * TAG_BYTES))
    tags, seen = [rng.randbytes(16) for _ in range(room)], SeenTags(log)
    for tag in tags:
        seen.admit(tag)
    for index in seen, SeenTags(log):
        assert {refusal(index, tag) for tag in tags} == {"replay"}
        assert refusal(index, rng.randbytes(16)) == "replay_table_full"


def test_a_log_that_is_nearly_empty_has_a_small_index():
    rng, seen = Random(0), SeenTags(memoryview(bytearray(100_000 * TAG_BYTES)))
    for _ in range(1000):
        seen.admit(rng.randbytes(16))
    assert max(table.slots.nbytes for table in seen.tags.tables) < 50_000
