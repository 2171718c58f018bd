"""A table the size of the paper's. PIR does the same work whatever the routes are."""

import numpy as np
from numpy.typing import NDArray

ROUTES = 191_577
HOPS = 27
SATELLITES = 631
ID_BITS = 10
ROUTE_BYTES = -(-HOPS * ID_BITS // 8)

Routes = NDArray[np.uint16]
"""Satellite ids, by route and hop."""

_WEIGHTS = np.uint16(1) << np.arange(ID_BITS, dtype=np.uint16)


def make_routes(count: int = ROUTES) -> Routes:
    """Random routes, the same each time. The middle one is all zeros, which SEAL treats apart."""
    routes = np.random.default_rng(count).integers(SATELLITES, size=(count, HOPS), dtype=np.uint16)
    routes[count // 2] = 0
    return routes


def to_records(routes: Routes) -> bytes:
    """`ROUTE_BYTES` bytes a route."""
    bits = (routes[:, :, None] & _WEIGHTS != 0).reshape(len(routes), -1)
    return np.packbits(bits, axis=1).tobytes()


def from_records(records: bytes) -> Routes:
    rows = np.frombuffer(records, np.uint8).reshape(-1, ROUTE_BYTES)
    bits = np.unpackbits(rows, axis=1, count=HOPS * ID_BITS)
    return bits.reshape(-1, HOPS, ID_BITS) @ _WEIGHTS
