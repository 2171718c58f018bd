"""How a query is answered: expand it, select a row of every column, then choose a column.

The expansion is that of Angel et al. (SealPIR, 2018). Columns are chosen a bit at a time by
RGSW external products, as in OnionPIR and Spiral, so that the reply stays one ciphertext a plane.
"""

import math
import mmap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from orbitmix.compiled import pir as kernels
from orbitmix.compiled.pir import TILE, Key, Numbers
from orbitmix.errors import PeerError
from orbitmix.pir import _ring
from orbitmix.pir._bfv import DEGREE
from orbitmix.pir._layout import BaseLayout, Shape, ceil_div
from orbitmix.pir._query import query_ciphertext_bytes, read_query, spacing
from orbitmix.pir._reply import write_reply
from orbitmix.pir._ring import PERMUTATIONS, SEAL_SLOTS, SHIFTS
from orbitmix.pir.parameters import (
    DIGIT_BITS,
    DIGITS,
    KEY_BYTES,
    KEY_CIPHERTEXT_BYTES,
    LEVELS,
    PLAIN_MODULUS,
    PRIMES,
    RESIDUES,
    bfv,
)

_TWIDDLES = kernels.empty(_ring.TWIDDLES.size // DEGREE).reshape(_ring.TWIDDLES.shape)
_TWIDDLES[:] = _ring.TWIDDLES
_TILES = RESIDUES * DEGREE // TILE


class Share(Protocol):
    def __call__(self, kernel: Callable[..., None], count: int, *arguments: Any) -> None:
        """Runs `kernel(start, stop, *arguments)` over ranges that make up `range(count)`."""


@dataclass(frozen=True)
class Table:
    shape: Shape
    slots: NDArray[np.int32]
    """The plaintexts in NTT form: [tile, plane and column, row, slot]."""


def _mapped(*shape: int) -> NDArray[np.int32]:
    """Not taken from the heap, so that dropping it gives the memory back to the system."""
    memory = mmap.mmap(-1, math.prod(shape) * np.int32().itemsize, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # Only Linux has it, and not every build.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.int32).reshape(shape)


def _ciphertexts(count: int) -> Numbers:
    return kernels.empty(count * 2 * RESIDUES).reshape(count, 2, RESIDUES, DEGREE)


def prepare_table(layout: BaseLayout, data: bytes) -> Table:
    planes, columns, rows = layout.shape
    slots = _mapped(_TILES, planes, columns, rows, TILE)
    residues = np.empty((planes, RESIDUES, DEGREE))
    for column, row, plaintexts in layout.plaintexts(data):
        # Centred on zero, the coefficients multiply the noise by half as much.
        signed = plaintexts.view(np.int64)
        residues[:] = (signed - (signed > PLAIN_MODULUS // 2) * PLAIN_MODULUS)[:, None]
        kernels.to_ntt(residues, _TWIDDLES)
        slots[:, :, column, row] = residues.reshape(planes, _TILES, TILE).swapaxes(0, 1)
    return Table(layout.shape, slots.reshape(_TILES, planes * columns, rows, TILE))


def read_keys(public_keys: bytes) -> Key:
    """A client's keys, one after another along a first axis."""
    if len(public_keys) != KEY_BYTES:
        raise PeerError("bad_keys")
    keys = _mapped(LEVELS + 1, RESIDUES, 2, len(PRIMES) + 1, DEGREE)
    primes = np.array(PRIMES)[:, None]
    for index, rows in enumerate(keys.reshape(-1, *keys.shape[2:])):
        wire = public_keys[index * KEY_CIPHERTEXT_BYTES : (index + 1) * KEY_CIPHERTEXT_BYTES]
        read = bfv().seeded_from_wire(wire, len(PRIMES), "bad_keys").view(np.int64)[..., SEAL_SLOTS]
        centred = read - (read > primes // 2) * primes
        rows[:, :RESIDUES] = centred[:, :RESIDUES]
        rows[:, -1], rows[:, -2] = np.divmod(centred[:, -1], 1 << DIGIT_BITS)
    return keys


def answer(table: Table, keys: Key, query: bytes, share: Share) -> bytes:
    planes, columns, rows = table.shape
    outputs = _expand(table.shape, keys, query, share)
    sums = _ciphertexts(planes * columns)
    share(kernels.select_rows, _TILES, table.slots, outputs, sums)

    bits = outputs[rows:]
    bits_times_secret = _ciphertexts(len(bits))
    share(kernels.times_secret, len(bits), bits, bits_times_secret, keys[LEVELS], _TWIDDLES)

    reply = np.empty((planes, 2, DEGREE))
    work = np.empty(DEGREE)
    for plane, candidates in enumerate(np.split(sums, planes)):
        for bit in range(table.shape.column_bits):
            step, digits = 1 << bit, slice(bit * DIGITS, (bit + 1) * DIGITS)
            rgsw = bits[digits], bits_times_secret[digits]
            share(kernels.choose, ceil_div(columns, step) // 2, candidates, step, *rgsw, _TWIDDLES)
        for half in range(2):
            kernels.drop_prime(candidates[0, half], reply[plane, half], work, _TWIDDLES)
    return write_reply(reply)


def _expand(shape: Shape, keys: Key, query: bytes, share: Share) -> Numbers:
    if len(query) != shape.query_bytes:
        raise PeerError("bad_query")
    outputs = _ciphertexts(shape.outputs + 1)  # Even the last needs a neighbour to split into.
    nodes = outputs
    for count in shape.outputs_by_ciphertext:
        size = query_ciphertext_bytes(count)
        nodes[0] = read_query(query[:size], count)
        kernels.to_ntt(nodes[0], _TWIDDLES)
        for level in range(LEVELS):
            tables = keys[level], PERMUTATIONS[level], SHIFTS[level], _TWIDDLES
            if step := (1 << level) // spacing(count):
                share(kernels.split, min(step, count - step), nodes, step, *tables)
            else:  # The odd terms are those that the client left out, and are overwritten.
                kernels.split(0, 1, nodes, 1, *tables)
        nodes, query = nodes[count:], query[size:]
    return outputs[:-1]
