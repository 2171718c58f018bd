"""How each of the paper's scenarios lays routes out in the slots of BFV plaintexts.

All of them are one product of a matrix and a vector. The query has a ciphertext for each
*selector*, and the reply has one for each *output*: the sum, over the selectors, of the query's
ciphertext times a plaintext. Scenario 4 is scenario 3 with several queries at once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.pir import DEGREE, ceil_div

from ._routes import HOPS, ID_BITS, Routes

# SEAL's default at this degree, 109 bits. Ciphertexts use the first two.
PRIMES = (68_719_403_009, 68_719_230_977, 137_438_822_401)
RESIDUES = 2
# Slots need a prime that is 1 mod 8192. These have 16 bits, and 20 for two ids a slot.
_PLAIN_MODULUS = {1: 40_961, 2: 1_032_193}
MOST_SATELLITES = _PLAIN_MODULUS[2] >> ID_BITS
"""Two ids of any more would overflow a slot."""

Slots = NDArray[np.uint32]


class Place(NamedTuple):
    """Where a route lies: its ids are in these slots of these outputs, in order."""

    outputs: range
    selector: int
    slots: slice


def _padded(array: Slots, multiple: int, axis: int) -> Slots:
    widths = [(0, 0), (0, 0)]
    widths[axis] = (0, -array.shape[axis] % multiple)
    return np.pad(array, widths)


@dataclass(frozen=True)
class Scenario(ABC):
    ids_per_slot: int = 1
    ids: int = HOPS
    """In each route."""

    @property
    def servers(self) -> int:
        return 1

    @property
    def plain_modulus(self) -> int:
        return _PLAIN_MODULUS[self.ids_per_slot]

    @abstractmethod
    def selectors(self, routes: int) -> int: ...

    @abstractmethod
    def arrange(self, routes: Routes) -> Slots:
        """The table, by output, selector and slot."""

    @abstractmethod
    def place(self, route: int) -> Place: ...

    def route(self, values: Slots) -> Routes:
        """The ids in the slots of a route's place."""
        ids = values[:, None] >> ID_BITS * np.arange(self.ids_per_slot) & (1 << ID_BITS) - 1
        return ids.reshape(-1)[: self.ids].astype(np.uint16)


class Unbatched(Scenario):
    """Scenario 1: a plaintext and a query ciphertext for every route."""

    def selectors(self, routes: int) -> int:
        return routes

    def arrange(self, routes: Routes) -> Slots:
        return routes.astype(np.uint32)[None]

    def place(self, route: int) -> Place:
        return Place(range(1), route, slice(0, self.ids))


class Batched(Scenario):
    """Scenarios 2a and 2b: one query ciphertext picks the same slots of every chunk of routes.

    The query must not name a chunk, so the server returns them all and the client decrypts one.
    """

    @property
    def _width(self) -> int:
        return ceil_div(self.ids, self.ids_per_slot)

    def selectors(self, routes: int) -> int:
        return 1

    def arrange(self, routes: Routes) -> Slots:
        ids = _padded(routes.astype(np.uint32), self.ids_per_slot, axis=1)
        weights = 1 << ID_BITS * np.arange(self.ids_per_slot, dtype=np.uint32)
        slots = ids.reshape(len(routes), self._width, self.ids_per_slot) @ weights
        per_chunk = DEGREE // self._width
        return _padded(slots, per_chunk, axis=0).reshape(-1, 1, per_chunk * self._width)

    def place(self, route: int) -> Place:
        chunk, row = divmod(route, DEGREE // self._width)
        return Place(range(chunk, chunk + 1), 0, slice(row * self._width, (row + 1) * self._width))


class ByColumn(Scenario):
    """Scenario 3: a server for each hop, and a query ciphertext for every 4,096 routes."""

    @property
    def servers(self) -> int:
        return self.ids

    def selectors(self, routes: int) -> int:
        return ceil_div(routes, DEGREE)

    def arrange(self, routes: Routes) -> Slots:
        return _padded(routes.astype(np.uint32), DEGREE, axis=0).T.reshape(self.ids, -1, DEGREE)

    def place(self, route: int) -> Place:
        selector, slot = divmod(route, DEGREE)
        return Place(range(self.ids), selector, slice(slot, slot + 1))


SCENARIOS = {
    "1": Unbatched(),
    "2a": Batched(),
    "2b": Batched(ids_per_slot=2),
    "3": ByColumn(),
}
