"""An 8 MiB file against one a tenth the size, through real daemons, with cover."""

import os
import time

import anyio
import psutil

from benchmarks.live import new_testbed, oneweb, running, totals
from orbitmix.client import Client
from orbitmix.deploy.testbed import Testbed

TARGETS = {"transfer_time_ratio": ("<=", 10), "transfer_memory_ratio": ("<=", 10)}

LARGE_BYTES = 8 << 20
RATE = 200


def run() -> dict[str, float]:
    small_s, small_bytes, _ = _measure(LARGE_BYTES // 10)
    large_s, large_bytes, overhead = _measure(LARGE_BYTES)
    return {
        "transfer_time_ratio": large_s / small_s,
        "transfer_memory_ratio": large_bytes / small_bytes,
        "transfer_large_s": large_s,
        "transfer_large_memory_mb": large_bytes / 1e6,
        "transfer_packets_per_chunk": overhead,
    }


def _measure(size: int) -> tuple[float, int, float]:
    with new_testbed(oneweb(), [f"traffic.rate={RATE}"]) as testbed, running(testbed):
        time.sleep(10)  # Until the providers have measured the loss.
        took_s, grown_bytes = anyio.run(_transfer, testbed, os.urandom(size), backend="trio")
        sent = totals(testbed)
    return took_s, grown_bytes, (sent["chunks_sent"] + sent["polls_sent"]) / sent["payload_chunks"]


async def _transfer(testbed: Testbed, data: bytes) -> tuple[float, int]:
    """The time until it is read, and how far providers and clients grew, each at its peak."""
    ends = [
        psutil.Process(d.local_pid) for d in testbed.daemons if d.role in ("provider", "client")
    ]
    peaks = [end.memory_info().rss for end in ends]
    before = sum(peaks)

    async def watch() -> None:
        while True:
            peaks[:] = [
                max(peak, end.memory_info().rss) for peak, end in zip(peaks, ends, strict=True)
            ]
            await anyio.sleep(0.01)

    async with (
        Client(testbed.home("alice")) as alice,
        Client(testbed.home("bob")) as bob,
        anyio.create_task_group() as group,
    ):
        group.start_soon(watch)
        began_s = time.monotonic()
        await alice.send("bob", data)
        with anyio.fail_after(900):
            received = await bob.receive()
        group.cancel_scope.cancel()
    if received.data != data:
        raise RuntimeError("the file arrived altered")
    return time.monotonic() - began_s, sum(peaks) - before
