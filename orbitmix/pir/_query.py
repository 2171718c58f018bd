"""A query on the wire: seeded ciphertexts, less the coefficients that expansion cancels anyway.

Leaving those out takes no secret, so the rest shows no more than the whole ciphertext would.
"""

import numpy as np

from orbitmix.pir._bfv import DEGREE, SEED_BYTES, Polynomials
from orbitmix.pir.parameters import OUTPUTS, RESIDUES, bfv

_RESIDUE = np.dtype("<u4")


def spacing(outputs: int) -> int:
    """A ciphertext that expands into this many uses only the multiples of this among its powers."""
    return OUTPUTS >> (outputs - 1).bit_length()


def query_ciphertext_bytes(outputs: int) -> int:
    return RESIDUES * DEGREE // spacing(outputs) * _RESIDUE.itemsize + SEED_BYTES


def write_query(used: Polynomials, seed: bytes) -> bytes:
    return used.astype(_RESIDUE).tobytes() + seed


def read_query(data: bytes, outputs: int) -> Polynomials:
    """Both polynomials. The powers that were left out decrypt to rubbish."""
    first = np.zeros((RESIDUES, DEGREE), _RESIDUE)
    used = np.frombuffer(data[:-SEED_BYTES], _RESIDUE).reshape(RESIDUES, -1)
    first[:, :: spacing(outputs)] = used
    return bfv().seeded_from_wire(first.tobytes() + data[-SEED_BYTES:], RESIDUES, "bad_query")
