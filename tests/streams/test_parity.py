"""Parity stands in for whichever segments are missing."""

from functools import reduce
from operator import xor
from random import Random

import pytest

from orbitmix.streams._frames import Data, Parity
from orbitmix.streams._inflow import Inflow
from orbitmix.streams._parity import picked, symbol_of

WINDOW = 64


def parity_of(pieces, first, span, seed):
    total = reduce(xor, (symbol_of(pieces[number]) for number in picked(first, span, seed)))
    return Parity(first, span, seed, total)


@pytest.mark.parametrize("seed", range(5))
def test_n_missing_segments_follow_from_about_n_of_parity_in_any_order(seed):
    rng, inflow, got, extra = Random(seed), Inflow(WINDOW), [], 0
    lengths = [rng.choice([1, 2, 700]) for _ in range(499)]
    pieces = [rng.choice([bytes, rng.randbytes])(length) for length in lengths] + [b""]
    for first in range(0, 500, 50):
        come = rng.sample(range(first, first + 50), 30)
        mixed = [Data(number, False, pieces[number]) for number in come]
        mixed += [parity_of(pieces, first, 50, each) for each in range(20)]
        for frame in rng.sample(mixed, len(mixed)):
            (inflow.add if isinstance(frame, Data) else inflow.repair)(frame)
        while inflow.ack(False).below < first + 50:
            extra += 1
            assert extra < 40
            inflow.repair(parity_of(pieces, first, 50, 20 + extra))
        got += iter(inflow.read, None)
        assert len(inflow._symbols) <= WINDOW
    assert got == pieces and inflow.complete


def test_parity_over_what_has_been_forgotten_is_ignored():
    inflow, pieces = Inflow(WINDOW), [b"a", b"b"]
    inflow.add(Data(0, False, b"a"))
    assert inflow.read() == b"a"
    inflow.forget_what_was_read()
    for seed in range(8):
        inflow.repair(parity_of(pieces, 0, 2, seed))
    assert inflow.read() is None and not inflow._symbols
