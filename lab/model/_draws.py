"""Seeded randomness: one stream for each purpose, so that one setting disturbs no other."""

from collections.abc import Sequence
from enum import IntEnum
from random import Random
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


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


def generator(seed: int, run: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([seed, run, stream])


def python_random(source: np.random.Generator) -> Random:
    return Random(int(source.integers(1 << 62)))


class SharedDraws(Random):
    """Gives the daemons' code the very draws that the fast path takes from the same generator."""

    def __init__(self, source: np.random.Generator) -> None:
        super().__init__(int(source.spawn(1)[0].integers(1 << 62)))
        self._uniform = source.random
        self._exponential = source.standard_exponential

    def expovariate(self, lambd: float = 1.0) -> float:
        return self._exponential() / lambd

    def choice(self, seq: Any) -> Any:
        return seq[int(self._uniform() * len(seq))]

    def sample(self, population: Sequence[T], k: int, *, counts: Any = None) -> list[T]:
        picked: dict[T, None] = {}
        while len(picked) < k:
            picked[self.choice(population)] = None
        return list(picked)
