"""Wakes the library when the inbox or the outbox may have changed."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

import anyio

from ._local import StreamError, Watch
from ._local_link import LocalLink

_POLL_S = 0.1


class News:
    """All who wait share one connection to the client daemon, for as long as anyone does."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self._link: LocalLink | None = None
        self._turn = anyio.Lock()
        self._watchers = 0
        self._count = 0

    @contextlib.asynccontextmanager
    async def watch(self) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        """Gives a function that returns once there is news since it last did."""
        seen = self._count

        async def wait() -> None:
            nonlocal seen
            async with self._turn:
                if seen == self._count:
                    await self._hear()
                    self._count += 1
                seen = self._count

        self._watchers += 1
        try:
            yield wait
        finally:
            self._watchers -= 1
            if not self._watchers:
                self._turn = anyio.Lock()  # The next to wait may be on another event loop.
                await self._hang_up()

    async def _hear(self) -> None:
        """A new connection is told of news at once, so nothing is missed before it."""
        try:
            self._link = self._link or await LocalLink.open(self._home, Watch())
            await self._link.receive()
        except StreamError:  # With no daemon, the caller has to ask the provider itself.
            await self._hang_up()
            await anyio.sleep(_POLL_S)

    async def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()
