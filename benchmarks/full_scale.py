"""The paper's 631 satellites and 50 providers at the default rate, while ten pairs talk."""

import contextlib
import random
import statistics
import time

import anyio

from benchmarks.crowded import crowded
from orbitmix.client import Client
from orbitmix.deploy.testbed import Testbed

TARGETS = {
    "full_scale_late": ("<", 0.01),
    "full_scale_memory_mb": ("<=", 1500),
    "full_scale_messages_lost": ("<=", 0),
}

PAIRS = [(f"writer-{number}", f"reader-{number}") for number in range(10)]
MEAN_PAUSE_S = 5.0
_LAST_MESSAGE_S = 60.0


def run() -> dict[str, float]:
    sent, delays_s = [], []

    def talk(testbed: Testbed, seconds: float) -> None:
        anyio.run(_talk, testbed, seconds, sent, delays_s)

    figures = crowded([], [user for pair in PAIRS for user in pair], talk) | {
        "messages": len(sent),
        "messages_lost": len(sent) - len(delays_s),
        "message_s": statistics.median(delays_s),
    }
    return {f"full_scale_{name}": value for name, value in figures.items()}


async def _talk(testbed: Testbed, seconds: float, sent: list[str], delays_s: list[float]) -> None:
    """The two of each pair take turns to write 100 bytes, and pause before they answer."""
    ends_s = time.monotonic() + seconds

    async def converse(writer: str, reader: str) -> None:
        while (pause_s := random.expovariate(1 / MEAN_PAUSE_S)) < ends_s - time.monotonic():
            await anyio.sleep(pause_s)
            began_s, text = time.monotonic(), f"message {len(sent)}".ljust(100, ".")
            sent.append(text)
            await clients[writer].send(reader, text)
            if (await clients[reader].receive()).text != text:
                raise RuntimeError("a message arrived altered, or twice")
            delays_s.append(time.monotonic() - began_s)
            writer, reader = reader, writer
        await anyio.sleep(max(0, ends_s - time.monotonic()))

    async with contextlib.AsyncExitStack() as stack:
        clients = {
            user: await stack.enter_async_context(Client(testbed.home(user)))
            for pair in PAIRS
            for user in pair
        }
        with anyio.move_on_after(seconds + _LAST_MESSAGE_S):
            async with anyio.create_task_group() as pairs:
                for pair in PAIRS:
                    pairs.start_soon(converse, *pair)
