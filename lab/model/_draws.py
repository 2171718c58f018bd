"""Seeded randomness: one stream for each purpose, so that one setting disturbs no other."""

from enum import IntEnum
from random import Random

import numpy as np


class Stream(IntEnum):
    WORLD = 0
    MIXES = 1
    TRAFFIC = 2
    PATHS = 3
    DELAYS = 4
    LOSSES = 5
    CORRUPTION = 6
    PILOT = 7
    PAIRS = 8
    POOLS = 9


def generator(seed: int, run: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([seed, run, stream])


def python_random(source: np.random.Generator) -> Random:
    return Random(int(source.integers(1 << 62)))


class SharedDraws(Random):
    """Gives interpreted code the very draws that compiled code takes from the same generator."""

    def __init__(self, source: np.random.Generator) -> None:
        super().__init__(int(source.spawn(1)[0].integers(1 << 62)))
        self._uniform = source.random

    def random(self) -> float:
        return self._uniform()
