"""Where cores get their randomness."""

import os
from itertools import chain, repeat
from random import Random, SystemRandom

_BLOCK_BYTES = 4096
_WORD_BITS, _FLOAT_BITS = 64, 53


class SecureRandom(SystemRandom):
    """The system's randomness, fetched a block at a time: choosing a path takes dozens of draws."""

    def __init__(self) -> None:
        super().__init__()
        blocks = (memoryview(os.urandom(size)).cast("Q") for size in repeat(_BLOCK_BYTES))
        self._word = chain.from_iterable(blocks).__next__

    def random(self) -> float:
        return (self._word() >> _WORD_BITS - _FLOAT_BITS) / (1 << _FLOAT_BITS)

    def getrandbits(self, k: int, /) -> int:
        return self._word() >> _WORD_BITS - k if 0 <= k <= _WORD_BITS else super().getrandbits(k)


def fork(rng: Random) -> Random:
    """A source of its own: however much is drawn from it, `rng` gives the same."""
    return SecureRandom() if isinstance(rng, SystemRandom) else Random(rng.getrandbits(128))
