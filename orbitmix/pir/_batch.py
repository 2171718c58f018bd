"""Several unrelated blocks in one query.

Query expansion leaves each row's selector a polynomial in X**64, with 64 coefficients to spare.
By the Chinese remainder theorem those are 64 lanes: each multiplies its own 64th of a plaintext,
so each can select a different row at no cost to the server.

Two wanted blocks may share a lane, so every block is stored in three, and the client matches its
blocks to lanes as in cuckoo hashing. The server computes every lane alike, used or not.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from orbitmix.errors import OrbitmixError
from orbitmix.pir._bfv import DEGREE, Polynomials
from orbitmix.pir._layout import BaseLayout, Shape, ceil_div
from orbitmix.pir._query import query_ciphertext_bytes
from orbitmix.pir.parameters import OUTPUTS, PLAIN_MODULUS, PLAINTEXT_BYTES

LANES = DEGREE // OUTPUTS
_LANE_BYTES = PLAINTEXT_BYTES // LANES
_COPIES = 3
_BLOCKS_PER_ROW = LANES // _COPIES


@cache
def _lane_matrices() -> tuple[Polynomials, Polynomials]:
    """Evaluation at the roots of Y**64 + 1, where Y = X**64, and its inverse."""
    t = PLAIN_MODULUS
    candidates = (pow(base, (t - 1) // (2 * LANES), t) for base in range(2, t))
    root = next(root for root in candidates if pow(root, LANES, t) == t - 1)
    powers = np.array([pow(root, power, t) for power in range(2 * LANES)], np.uint64)
    exponents = np.outer(2 * np.arange(LANES) + 1, np.arange(LANES)) % (2 * LANES)
    return powers[exponents], powers[-exponents.T] * np.uint64(pow(LANES, -1, t)) % np.uint64(t)


def _multiply(matrix: Polynomials, numbers: Polynomials) -> Polynomials:
    # Sums stay below 2**47, so floating point, which has the fast matrix product, is exact.
    product: Polynomials = (matrix.astype(float) @ numbers.astype(float)).astype(np.uint64)
    return product % np.uint64(PLAIN_MODULUS)


def to_lanes(plaintexts: Polynomials) -> Polynomials:
    """The contents of `plaintexts`, indexed by plaintext, lane and place in the lane."""
    return _multiply(_lane_matrices()[0], plaintexts.reshape(-1, LANES, OUTPUTS))


def from_lanes(lanes: Polynomials) -> Polynomials:
    """The inverse of `to_lanes`."""
    return _multiply(_lane_matrices()[1], lanes).reshape(-1, DEGREE)


def _lanes_of(block: int) -> list[int]:
    """Each third of the lanes holds a row's blocks in order, turned by a hash of the row."""
    turns = hashlib.sha256(b"orbitmix lanes %d" % (block // _BLOCKS_PER_ROW)).digest()
    return [
        copy * _BLOCKS_PER_ROW + (block + turns[copy]) % _BLOCKS_PER_ROW for copy in range(_COPIES)
    ]


@dataclass(frozen=True)
class BatchLayout(BaseLayout):
    """A table that gives up to `MAX_BLOCKS` blocks a query, for three times the memory."""

    MAX_BLOCKS: ClassVar[int] = 32

    def _shape_for(self, records_per_block: int) -> Shape:
        planes = ceil_div(records_per_block * self.record_bytes, _LANE_BYTES)
        return Shape(planes, 1, ceil_div(self.records, records_per_block * _BLOCKS_PER_ROW))

    @cached_property
    def records_per_block(self) -> int:
        """Longer blocks make a shorter query and a longer reply. This takes the fewest bytes.

        A query's last ciphertext counts as whole: what a short one saves is not worth more rows.
        """

        def cost(records_per_block: int) -> tuple[int, int]:
            shape = self._shape_for(records_per_block)
            query_bytes = ceil_div(shape.rows, OUTPUTS) * query_ciphertext_bytes(OUTPUTS)
            return query_bytes + shape.reply_bytes, shape.rows

        # Past this length the query is one ciphertext already.
        longest = ceil_div(self.records, OUTPUTS * _BLOCKS_PER_ROW)
        return min(range(1, longest + 1), key=cost)

    @cached_property
    def shape(self) -> Shape:
        return self._shape_for(self.records_per_block)

    def places(self, blocks: Sequence[int]) -> dict[int, tuple[int, int]]:
        """A row, and a lane of its own, for each of `blocks`."""
        wanted = sorted(set(blocks))
        if len(wanted) > self.MAX_BLOCKS:
            raise ValueError(f"a batch holds {self.MAX_BLOCKS} blocks, not {len(wanted)}")
        holders: dict[int, int] = {}

        def seat(block: int, tried: set[int]) -> bool:
            for lane in _lanes_of(block):
                if lane not in tried:
                    tried.add(lane)
                    if lane not in holders or seat(holders[lane], tried):
                        holders[lane] = block
                        return True
            return False

        for block in wanted:
            self.check_block(block)
            if not seat(block, set()):
                raise OrbitmixError("these blocks share too few lanes: ask for them in two batches")
        return {block: (block // _BLOCKS_PER_ROW, lane) for lane, block in holders.items()}

    def plaintexts(self, data: bytes) -> Iterator[tuple[int, int, Polynomials]]:
        planes = self.shape.planes
        for row in range(self.shape.rows):
            lanes = np.zeros((planes, LANES, OUTPUTS), np.uint64)
            for block in range(row * _BLOCKS_PER_ROW, (row + 1) * _BLOCKS_PER_ROW):
                coefficients = self._coefficients(data, block, planes * _LANE_BYTES)
                lanes[:, _lanes_of(block)] = coefficients.reshape(planes, 1, OUTPUTS)
            yield 0, row, from_lanes(lanes)
