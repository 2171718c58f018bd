"""A failure names its seed; `ORBITMIX_SEEDS=17 pytest tests/protocol/test_chaos.py` replays it."""

import os
import shutil
from unittest import mock

import pytest

from orbitmix.provider._mailboxes import Mailboxes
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


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 24, 6))
def test_messages_that_are_passed_on_in_part(tmp_path, first):
    """Large datagrams let a message of several stripes get under way while the trouble lasts."""
    testbeds = make_variants(tmp_path, "packet.datagram_bytes=9000", "traffic.rate=20")
    spy = mock.patch.object(
        Mailboxes, "offer_early", autospec=True, side_effect=Mailboxes.offer_early
    )
    for seed in range(first, first + 6):
        with spy as offers:
            assert run_seed(testbeds, tmp_path / "run", seed, (10, 100_000, 300_000, 600_000))
        print(f"seed {seed}: {offers.call_count} parts were offered early")
        shutil.rmtree(tmp_path / "run")
