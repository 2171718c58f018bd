"""Pairs of users who write to each other through a live testbed."""

import contextlib
import math
import random
import statistics
import time
from collections.abc import Mapping
from pathlib import Path

import anyio

from orbitmix.client import Client

MEAN_PAUSE_S = 5.0
_LAST_MESSAGE_S = 120.0


def users(pairs: int) -> list[str]:
    return [f"{side}-{number}" for number in range(pairs) for side in ("left", "right")]


def talk(homes: Mapping[str, Path], seconds: float) -> dict[str, float]:
    """The two of each pair take turns to write 100 bytes, and pause before they answer."""
    return anyio.run(_talk, homes, seconds)


async def _talk(homes: Mapping[str, Path], seconds: float) -> dict[str, float]:
    ends_s, sent, delays_s = time.monotonic() + seconds, [], []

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
        clients = {user: await stack.enter_async_context(Client(homes[user])) for user in homes}
        names = users(len(homes) // 2)
        with anyio.move_on_after(seconds + _LAST_MESSAGE_S):
            async with anyio.create_task_group() as pairs:
                for pair in zip(names[::2], names[1::2], strict=True):
                    pairs.start_soon(converse, *pair)
    return {
        "messages": len(sent),
        "messages_lost": len(sent) - len(delays_s),
        "message_s": statistics.median(delays_s or [math.inf]),
    }
