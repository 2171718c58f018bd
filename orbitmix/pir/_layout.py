"""Where records lie in a table of plaintexts, and what selects them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from orbitmix.pir._bfv import DEGREE, Polynomials
from orbitmix.pir._bits import unpack
from orbitmix.pir._query import query_ciphertext_bytes, spacing
from orbitmix.pir.parameters import (
    DIGITS,
    OUTPUTS,
    PLAIN_BITS,
    PLAINTEXT_BYTES,
    REPLY_CIPHERTEXT_BYTES,
)

# Carrying this much of a query costs the two ends about as much time as a key switch.
_BYTES_PER_KEY_SWITCH = 2048


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


class Shape(NamedTuple):
    """A box of plaintexts. A query selects in the rows and columns; each plane is one reply."""

    planes: int
    columns: int
    rows: int

    @property
    def column_bits(self) -> int:
        return (self.columns - 1).bit_length()

    @property
    def outputs(self) -> int:
        """The ciphertexts a query expands into: one for each row, then each column bit's."""
        return self.rows + DIGITS * self.column_bits

    @property
    def key_switches(self) -> int:
        """The server's work, products aside. Choosing between two columns costs about one."""
        cancelling = spacing(min(self.outputs, OUTPUTS)).bit_length() - 1
        return cancelling + self.outputs + DIGITS * self.column_bits + self.planes * self.columns

    @property
    def outputs_by_ciphertext(self) -> list[int]:
        return [min(OUTPUTS, left) for left in range(self.outputs, 0, -OUTPUTS)]

    @property
    def query_bytes(self) -> int:
        whole, last = divmod(self.outputs - 1, OUTPUTS)
        return whole * query_ciphertext_bytes(OUTPUTS) + query_ciphertext_bytes(last + 1)

    @property
    def reply_bytes(self) -> int:
        return self.planes * REPLY_CIPHERTEXT_BYTES


@lru_cache
def _cheapest_shape(planes: int, blocks: int) -> Shape:
    """To ask and to answer, of those that one query ciphertext can select in."""

    def cost(shape: Shape) -> tuple[bool, float]:
        work = shape.key_switches + shape.query_bytes / _BYTES_PER_KEY_SWITCH
        return shape.outputs > OUTPUTS, work

    shapes = (Shape(planes, ceil_div(blocks, rows), rows) for rows in range(1, OUTPUTS + 1))
    return min(shapes, key=cost)


@dataclass(frozen=True)
class BaseLayout(ABC):
    """Records in blocks of whole consecutive records, the last block padded with zeros.

    Both ends derive everything from the two fields.
    """

    records: int
    record_bytes: int

    def __post_init__(self) -> None:
        if self.records < 1 or self.record_bytes < 1:
            raise ValueError("a table needs at least one record of at least one byte")

    @property
    @abstractmethod
    def records_per_block(self) -> int: ...

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def plaintexts(self, data: bytes) -> Iterator[tuple[int, int, Polynomials]]:
        """The table's column, row and plaintexts (one a plane), wherever it holds any data."""

    @property
    def blocks(self) -> int:
        return ceil_div(self.records, self.records_per_block)

    @property
    def block_bytes(self) -> int:
        return self.records_per_block * self.record_bytes

    @property
    def query_bytes(self) -> int:
        return self.shape.query_bytes

    @property
    def reply_bytes(self) -> int:
        return self.shape.reply_bytes

    def block_of(self, record: int) -> int:
        if not 0 <= record < self.records:
            raise ValueError(f"record {record} is not in a table of {self.records}")
        return record // self.records_per_block

    def record_in(self, block_data: bytes, record: int) -> bytes:
        """Cuts `record` out of the block that holds it."""
        start = record % self.records_per_block * self.record_bytes
        return block_data[start : start + self.record_bytes]

    def check_block(self, block: int) -> None:
        if not 0 <= block < self.blocks:
            raise ValueError(f"block {block} is not in a table of {self.blocks}")

    def _coefficients(self, data: bytes, block: int, room_bytes: int) -> Polynomials:
        start = block * self.block_bytes
        return unpack(data[start : start + self.block_bytes].ljust(room_bytes, b"\0"), PLAIN_BITS)


@dataclass(frozen=True)
class Layout(BaseLayout):
    """A table that gives one block a query: as many records as the smallest reply has room for."""

    @property
    def _planes(self) -> int:
        return ceil_div(self.record_bytes, PLAINTEXT_BYTES)

    @property
    def records_per_block(self) -> int:
        return min(self.records, self._planes * PLAINTEXT_BYTES // self.record_bytes)

    @cached_property
    def shape(self) -> Shape:
        return _cheapest_shape(self._planes, self.blocks)

    def place(self, block: int) -> tuple[int, int]:
        """A block's column and row."""
        self.check_block(block)
        return divmod(block, self.shape.rows)

    def plaintexts(self, data: bytes) -> Iterator[tuple[int, int, Polynomials]]:
        for block in range(self.blocks):
            coefficients = self._coefficients(data, block, self._planes * PLAINTEXT_BYTES)
            yield *self.place(block), np.reshape(coefficients, (self._planes, DEGREE))
