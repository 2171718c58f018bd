"""Sends a message from alice to bob, and waits for it at both ends.

orbitmix init net && orbitmix up net --detach
python examples/ping.py net
"""

import sys
from pathlib import Path

import anyio

from orbitmix.client import Client


async def main(testbed: Path) -> None:
    async with Client(testbed / "users/alice") as alice, Client(testbed / "users/bob") as bob:
        with anyio.fail_after(60):
            message_id = await alice.send("bob", "ping")
            await alice.wait_delivered(message_id)
            message = await bob.receive()
    print(f"{message.sender}: {message.text}")


if __name__ == "__main__":
    anyio.run(main, Path(sys.argv[1]), backend=sys.argv[2] if len(sys.argv) > 2 else "trio")
