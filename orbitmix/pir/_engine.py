"""How a query is answered: expand it, select a row of every column, then choose a column.

The expansion is that of Angel et al. (SealPIR, 2018). Columns are chosen a bit at a time by
RGSW external products, as in OnionPIR and Spiral, so that the reply stays one ciphertext a plane.
"""

import mmap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import PeerError
from orbitmix.pir import _kernels
from orbitmix.pir._bfv import DEGREE
from orbitmix.pir._kernels import TILE, Numbers
from orbitmix.pir._layout import BaseLayout, Shape, ceil_div
from orbitmix.pir._parameters import (
    DIGITS,
    KEY_BYTES,
    KEY_CIPHERTEXT_BYTES,
    LEVELS,
    OUTPUTS,
    PLAIN_MODULUS,
    PRIMES,
    QUERY_CIPHERTEXT_BYTES,
    RESIDUES,
    bfv,
)
from orbitmix.pir._reply import write_reply
from orbitmix.pir._ring import PERMUTATIONS, SHIFTS, TWIDDLES

_TILES = RESIDUES * DEGREE // TILE


class Share(Protocol):
    def __call__(self, kernel: Callable[..., None], count: int, *arguments: Any) -> None:
        """Runs `kernel(start, stop, *arguments)` over ranges that make up `range(count)`."""


@dataclass(frozen=True)
class Table:
    shape: Shape
    slots: NDArray[np.int32]
    """The plaintexts in NTT form: [tile, plane and column, row, slot]."""


def prepare_table(layout: BaseLayout, data: bytes) -> Table:
    planes, columns, rows = layout.shape
    # Mapped, not taken from the heap, so that unloading gives the memory back to the system.
    size_bytes = planes * columns * rows * RESIDUES * DEGREE * np.int32().itemsize
    memory = mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY)
    slots = np.frombuffer(memory, np.int32).reshape(_TILES, planes, columns, rows, TILE)
    residues = np.empty((planes, RESIDUES, DEGREE))
    for column, row, plaintexts in layout.plaintexts(data):
        # Centred on zero, the coefficients multiply the noise by half as much.
        signed = plaintexts.view(np.int64)
        residues[:] = (signed - (signed > PLAIN_MODULUS // 2) * PLAIN_MODULUS)[:, None]
        _kernels.to_ntt(residues, TWIDDLES)
        slots[:, :, column, row] = residues.reshape(planes, _TILES, TILE).swapaxes(0, 1)
    return Table(layout.shape, slots.reshape(_TILES, planes * columns, rows, TILE))


def read_keys(public_keys: bytes) -> Numbers:
    """A client's keys, as [key, digit, polynomial, prime, slot]."""
    if len(public_keys) != KEY_BYTES:
        raise PeerError("bad_keys")
    encryptions = [
        bfv().seeded_from_wire(
            public_keys[start : start + KEY_CIPHERTEXT_BYTES], len(PRIMES), "bad_keys"
        )
        for start in range(0, KEY_BYTES, KEY_CIPHERTEXT_BYTES)
    ]
    return np.array(encryptions, np.float64).reshape(-1, RESIDUES, 2, len(PRIMES), DEGREE)


def answer(table: Table, keys: Numbers, query: bytes, share: Share) -> bytes:
    planes, columns, rows = table.shape
    outputs = _expand(table.shape, keys, query, share)
    sums = np.empty((planes * columns, 2, RESIDUES, DEGREE))
    share(_kernels.select_rows, _TILES, table.slots, outputs, sums)

    bits = outputs[rows:]
    bits_times_secret = np.empty_like(bits)
    share(_kernels.times_secret, len(bits), bits, bits_times_secret, keys[LEVELS], TWIDDLES)

    reply = np.empty((planes, 2, DEGREE))
    work = np.empty((2, DEGREE))
    for plane, candidates in enumerate(np.split(sums, planes)):
        for bit in range(table.shape.column_bits):
            step, digits = 1 << bit, slice(bit * DIGITS, (bit + 1) * DIGITS)
            rgsw = bits[digits], bits_times_secret[digits]
            share(_kernels.choose, ceil_div(columns, step) // 2, candidates, step, *rgsw, TWIDDLES)
        for half in range(2):
            _kernels.drop_prime(candidates[0, half], reply[plane, half], work, TWIDDLES)
    return write_reply(reply)


def _expand(shape: Shape, keys: Numbers, query: bytes, share: Share) -> Numbers:
    if len(query) != shape.query_bytes:
        raise PeerError("bad_query")
    outputs = np.empty((shape.outputs, 2, RESIDUES, DEGREE))
    for index, start in enumerate(range(0, len(query), QUERY_CIPHERTEXT_BYTES)):
        nodes = outputs[index * OUTPUTS : (index + 1) * OUTPUTS]
        ciphertext = query[start : start + QUERY_CIPHERTEXT_BYTES]
        nodes[0] = bfv().seeded_from_wire(ciphertext, RESIDUES, "bad_query")
        _kernels.to_ntt(nodes[0], TWIDDLES)
        for level in range((len(nodes) - 1).bit_length()):
            step = 1 << level
            tables = keys[level], PERMUTATIONS[level], SHIFTS[level], TWIDDLES
            share(_kernels.split, min(step, len(nodes) - step), nodes, step, *tables)
    return outputs
