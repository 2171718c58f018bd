"""zfec's code in plain Python, for the platforms on which zfec would need a compiler.

Take one byte from each data chunk. A single polynomial over GF(2⁸), of degree under k, has those
values at the first k points, and chunk i holds its value at point i. So encoding and decoding are
one job: from the values at any k points, find the value at another.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate

_MODULUS = 0b1_0001_1101  # x⁸ + x⁴ + x³ + x² + 1
_ORDER = 255
_CACHED_WEIGHTS = 64


def _doubled(element: int) -> int:
    return element << 1 ^ (_MODULUS if element & 0x80 else 0)


_POWERS = list(accumulate(range(_ORDER - 1), lambda power, _: _doubled(power), initial=1))
_LOG = {power: exponent for exponent, power in enumerate(_POWERS)}
_POINTS = [0, *_POWERS]


def interpolate(chunks: Sequence[bytes], indices: tuple[int, ...], wanted: int) -> bytes:
    """Chunk number `wanted`, by Lagrange's formula, from the k `chunks` that have `indices`."""
    if wanted in indices:
        return chunks[indices.index(wanted)]
    log_gaps = _log_gaps(wanted, indices)
    log_product, total = sum(log_gaps), 0
    for chunk, log_gap, log_weight in zip(chunks, log_gaps, _log_weights(indices), strict=True):
        term = chunk.translate(_times((log_product - log_gap + log_weight) % _ORDER))
        total ^= int.from_bytes(term)
    return total.to_bytes(len(chunks[0]))


def _log_gaps(index: int, indices: tuple[int, ...]) -> list[int]:
    """The logarithms of the differences between one point and each other."""
    return [_LOG[_POINTS[index] ^ _POINTS[other]] for other in indices if other != index]


@lru_cache(_CACHED_WEIGHTS)
def _log_weights(indices: tuple[int, ...]) -> list[int]:
    return [-sum(_log_gaps(index, indices)) for index in indices]


@cache
def _times(log_factor: int) -> bytes:
    """The table with which `bytes.translate` multiplies every byte by one of the 255 factors."""
    return bytes([0, *(_POWERS[(log_factor + _LOG[byte]) % _ORDER] for byte in range(1, 256))])
