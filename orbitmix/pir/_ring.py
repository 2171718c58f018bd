"""Constant tables for arithmetic on polynomials modulo X**4096 + 1."""

import numpy as np
from numpy.typing import NDArray

from orbitmix.compiled.pir import WIDTH
from orbitmix.pir._bfv import DEGREE
from orbitmix.pir.parameters import GALOIS_ELEMENTS, LEVELS, PRIMES, RESIDUES

_STAGES = DEGREE.bit_length() - 1
_REVERSED = np.array([int(f"{index:0{_STAGES}b}"[::-1], 2) for index in range(DEGREE)])

SEAL_SLOTS = np.arange(DEGREE).reshape(-1, WIDTH, WIDTH).swapaxes(1, 2).reshape(-1)
"""Our slots are SEAL's with each square of 8 by 8 transposed, so this maps both ways."""

# Slot i of a polynomial's NTT is its value at root**_EXPONENTS[i].
_EXPONENTS = 2 * _REVERSED[SEAL_SLOTS] + 1


def _root_powers(prime: int) -> NDArray[np.float64]:
    """All powers of the smallest primitive 8192nd root of unity, which is the one SEAL uses."""

    def powers(root: int) -> list[int]:
        found = [1]
        for _ in range(2 * DEGREE - 1):
            found.append(found[-1] * root % prime)
        return found

    candidates = (pow(base, (prime - 1) // (2 * DEGREE), prime) for base in range(2, prime))
    primitive = next(root for root in candidates if pow(root, DEGREE, prime) == prime - 1)
    smallest = np.array(powers(min(powers(primitive)[1::2])), np.float64)
    return np.where(smallest > prime // 2, smallest - prime, smallest)


def _twiddle_exponents() -> NDArray[np.intp]:
    """Eight for each radix-8 butterfly: a spare, and then one, two and four for its stages.

    Butterfly n is followed by 8n to 8n + 7. Those of the last pass run eight abreast, so theirs
    are transposed.
    """
    number = np.arange(2 * DEGREE // WIDTH)[:, None]
    scales, offsets = np.array([[0, 1, 2, 2, 4, 4, 4, 4], [0, 0, 0, 1, 0, 1, 2, 3]], np.intp)
    exponents = np.take(_REVERSED, number * scales + offsets).reshape(-1)
    return np.concatenate([exponents[:DEGREE], exponents[DEGREE:][SEAL_SLOTS]])


_POWERS = np.stack([_root_powers(prime) for prime in PRIMES])
_TWIDDLE_EXPONENTS = _twiddle_exponents()

TWIDDLES = np.ascontiguousarray(_POWERS[:, np.stack([_TWIDDLE_EXPONENTS, -_TWIDDLE_EXPONENTS])])
"""By prime and direction (forward, inverse)."""

PERMUTATIONS = np.array(
    [SEAL_SLOTS[_REVERSED[_EXPONENTS * each % (2 * DEGREE) // 2]] for each in GALOIS_ELEMENTS],
    np.uint16,
)
"""By level: the slot that each slot takes its value from under that level's automorphism."""

SHIFTS = np.array(
    [_POWERS[:RESIDUES, -(_EXPONENTS << level) % (2 * DEGREE)] for level in range(LEVELS)]
)
"""By level and prime: the NTT of X**-(2**level)."""
