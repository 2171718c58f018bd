"""A random linear code over GF(2), across the segments that are not yet acknowledged.

A transfer ends with its slowest packet, and the sender cannot know which that will be. A parity
segment stands in for any one, late or lost: n that are missing follow from about n + 2 of them.
The Reed-Solomon code of messages would not do, since it spans 256 chunks and a window is longer.
"""

import hashlib
import struct
from collections.abc import Iterator
from itertools import compress

from orbitmix.errors import PeerError

from ._frames import little_endian

_END = b"\1"
_LOWEST_BIT = bytes(value & 1 for value in range(256))


def symbol_of(data: bytes) -> int:
    """A segment's data as a number. The mark at its end keeps its length through a sum."""
    return int.from_bytes(data + _END, "little")


def data_of(symbol: int) -> bytes:
    marked = little_endian(symbol)
    if not marked.endswith(_END):
        raise PeerError("bad_segment")
    return marked[:-1]


def picked(first: int, span: int, seed: int) -> Iterator[int]:
    """About half the numbers of a span, and always its last."""
    drawn = hashlib.shake_128(struct.pack("!QHH", first, span, seed)).digest(span - 1)
    return compress(range(first, first + span), drawn.translate(_LOWEST_BIT) + b"\1")


class Equations:
    """Sums of unknown symbols, kept in reduced row echelon form. A bit stands for an unknown."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[int, int]] = {}  # The unknowns and their sum, by the pivot.

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, unknowns: int, total: int) -> dict[int, int]:
        """The symbols that now follow, by the position of their bit. They leave the equations."""
        rows = self._rows
        for pivot, (others, their_total) in rows.items():
            if unknowns & pivot:
                unknowns, total = unknowns ^ others, total ^ their_total
        if not unknowns:
            return {}
        new = 1 << unknowns.bit_length() - 1
        changed = {p: (u ^ unknowns, t ^ total) for p, (u, t) in rows.items() if u & new}
        changed[new] = unknowns, total
        rows.update(changed)
        return {p.bit_length() - 1: rows.pop(p)[1] for p, (u, _) in changed.items() if u == p}
