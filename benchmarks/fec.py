"""Erasure coding throughput on one core, in gigabits of data a second.

Encoding makes all n chunks. Decoding takes the worst case, the last k. Chunks are the size of a
packet's message, where the cost of each call dominates, and 64 KiB, where the arithmetic does.
"""

import os

from benchmarks.stopwatch import best_times_s
from orbitmix.packet import Geometry, erasure

TARGETS: dict[str, tuple[str, float]] = {}
CODES = [(2, 1), (3, 2), (6, 4), (16, 8)]
CHUNK_BYTES = {"packet": Geometry().message_bytes, "bulk": 65_536}


def run() -> dict[str, float]:
    return {
        f"fec_{n}_{k}_{size}_{step}_gbit_s": gbit_s
        for n, k in CODES
        for size, chunk_bytes in CHUNK_BYTES.items()
        for step, gbit_s in _throughput_gbit_s(n, k, chunk_bytes).items()
    }


def _throughput_gbit_s(n: int, k: int, chunk_bytes: int) -> dict[str, float]:
    data = [os.urandom(chunk_bytes) for _ in range(k)]
    received = {index: erasure.encode(data, index) for index in range(n - k, n)}
    if erasure.decode(k, received) != b"".join(data):
        raise RuntimeError(f"the ({n}, {k}) code decoded wrongly")
    times_s = best_times_s(
        {
            "encode": lambda: [erasure.encode(data, index) for index in range(n)],
            "decode": lambda: erasure.decode(k, received),
        }
    )
    return {step: 8 * k * chunk_bytes / time_s / 1e9 for step, time_s in times_s.items()}
