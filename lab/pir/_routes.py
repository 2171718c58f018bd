"""Routes as rows of satellite ids, and as records of bytes."""

import numpy as np
from numpy.typing import NDArray

ROUTES = 191_577
HOPS = 27
SATELLITES = 631
ID_BITS = 10

Routes = NDArray[np.uint16]
"""Satellite ids, by route and hop."""

_WEIGHTS = np.uint16(1) << np.arange(ID_BITS, dtype=np.uint16)


def record_bytes(ids: int) -> int:
    return -(-ids * ID_BITS // 8)


ROUTE_BYTES = record_bytes(HOPS)


def make_routes(count: int = ROUTES) -> Routes:
    """Random ids in the shape of the paper's table, for benchmarks that need exactly its size.

    They are the same each time. The middle row is all zeros, which SEAL treats apart.
    """
    routes = np.random.default_rng(count).integers(SATELLITES, size=(count, HOPS), dtype=np.uint16)
    routes[count // 2] = 0
    return routes


def to_records(routes: Routes) -> bytes:
    """`record_bytes` for each route."""
    bits = (routes[:, :, None] & _WEIGHTS != 0).reshape(len(routes), -1)
    return np.packbits(bits, axis=1).tobytes()


def from_records(records: bytes, ids: int = HOPS) -> Routes:
    rows = np.frombuffer(records, np.uint8).reshape(-1, record_bytes(ids))
    bits = np.unpackbits(rows, axis=1, count=ids * ID_BITS)
    return bits.reshape(-1, ids, ID_BITS) @ _WEIGHTS
