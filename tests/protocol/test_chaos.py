"""A failure names its seed; `ORBITMIX_SEEDS=17 pytest tests/protocol/test_chaos.py` replays it."""

import os
import shutil

import pytest

from tests.protocol.chaos import make_variants, run_seed

SEEDS = [int(seed) for seed in os.environ.get("ORBITMIX_SEEDS", "0 1 2 3 4 5").split()]


@pytest.fixture(scope="module")
def testbeds(tmp_path_factory):
    return make_variants(tmp_path_factory.mktemp("variants"))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_message_arrives_exactly_once(testbeds, tmp_path, seed):
    assert run_seed(testbeds, tmp_path / "run", seed)


def test_a_seed_replays_exactly(testbeds, tmp_path):
    assert run_seed(testbeds, tmp_path / "one", 6) == run_seed(testbeds, tmp_path / "two", 6)


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 1000, 50))
def test_a_thousand_seeds(testbeds, tmp_path, first):
    for seed in range(first, first + 50):
        assert run_seed(testbeds, tmp_path / "run", seed)
        shutil.rmtree(tmp_path / "run")
