"""A reply on the wire: ciphertexts modulo the first prime, with their low bits dropped."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from orbitmix.pir._bfv import DEGREE, Polynomials
from orbitmix.pir._bits import pack, unpack
from orbitmix.pir.parameters import PRIMES, REPLY_BITS, REPLY_CIPHERTEXT_BYTES


def write_reply(ciphertexts: NDArray[np.float64]) -> bytes:
    """Coefficients may be negative: `pack` wraps them round."""
    return b"".join(
        pack(np.rint(polynomial * (2**bits / PRIMES[0])).astype(np.int64).view(np.uint64), bits)
        for ciphertext in ciphertexts
        for polynomial, bits in zip(ciphertext, REPLY_BITS, strict=True)
    )


def read_reply(reply: bytes) -> Iterator[Polynomials]:
    """Any bytes of the right length give coefficients in range."""
    for start in range(0, len(reply), REPLY_CIPHERTEXT_BYTES):
        polynomials = np.empty((2, 1, DEGREE), np.uint64)
        for polynomial, bits in zip(polynomials, REPLY_BITS, strict=True):
            end = start + bits * DEGREE // 8
            polynomial[0] = (unpack(reply[start:end], bits) * PRIMES[0] + (1 << bits - 1)) >> bits
            start = end
        yield polynomials
