"""Constant tables for arithmetic on polynomials modulo X**4096 + 1, in SEAL's NTT order."""

import numpy as np
from numpy.typing import NDArray

from orbitmix.pir._bfv import DEGREE
from orbitmix.pir._parameters import GALOIS_ELEMENTS, LEVELS, PRIMES, RESIDUES

_STAGES = DEGREE.bit_length() - 1
PASSES = _STAGES // 2

_REVERSED = np.array([int(f"{index:0{_STAGES}b}"[::-1], 2) for index in range(DEGREE)])
# Slot i of a polynomial's NTT is its value at root**_EXPONENTS[i].
_EXPONENTS = 2 * _REVERSED + 1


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


def _pass_exponents(number: int) -> NDArray[np.intp]:
    """Each radix-4 butterfly's twiddles: one for its first stage and two for its second."""
    first = 4**number + np.arange(DEGREE // 4) % 4**number
    return np.stack([_REVERSED[first], _REVERSED[2 * first], _REVERSED[2 * first + 1]])


_POWERS = np.stack([_root_powers(prime) for prime in PRIMES])
_PASS_EXPONENTS = np.stack([_pass_exponents(number) for number in range(PASSES)])

TWIDDLES = np.ascontiguousarray(_POWERS[:, np.stack([_PASS_EXPONENTS, -_PASS_EXPONENTS])])
"""By prime, direction (forward, inverse), pass, twiddle and butterfly."""

PERMUTATIONS = np.array(
    [_REVERSED[_EXPONENTS * element % (2 * DEGREE) // 2] for element in GALOIS_ELEMENTS], np.uint16
)
"""By level: the slot that each slot takes its value from under that level's automorphism."""

SHIFTS = np.array(
    [_POWERS[:RESIDUES, -(_EXPONENTS << level) % (2 * DEGREE)] for level in range(LEVELS)]
)
"""By level and prime: the NTT of X**-(2**level)."""
