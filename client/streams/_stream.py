"""Streams as a program sees them."""

import contextlib
from collections.abc import Callable
from typing import Any, Self

import anyio
import anyio.abc

from orbitmix.addressing import UserAddress, closing_time_s, contact_names
from orbitmix.errors import InputError, quoted
from orbitmix.settings import Config
from orbitmix.streams import SERVICE_BYTES

from ._connection import DaemonConnection
from ._ipc import PIECE_BYTES, Accept, Bytes, Connect, Incoming, Listen, StreamError


class Stream(anyio.abc.ByteStream):
    """Bytes in order, both ways. `receive` raises EndOfStream only if the other end wrote the end,
    and StreamError if the stream broke. Get one from `Client.connect` or a `Listener`."""

    def __init__(self, connection: DaemonConnection, config: Config, peer: UserAddress) -> None:
        self._connection = connection
        self._config = config
        self._peer = peer
        self._unread = b""
        self._sending = anyio.ResourceGuard("writing to")
        self._sent_end = self._got_end = self._closed = False

    @property
    def peer(self) -> str:
        """The other user: a contact's name, or else their address."""
        folder, roster = self._config.folder, self._config.roster
        return contact_names(folder, roster).get(self._peer.key) or self._peer.text(roster)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        if max_bytes < 1:
            raise InputError("max_bytes must be 1 or more")
        if self._closed:
            raise anyio.ClosedResourceError
        if self._unread or self._got_end:
            await anyio.lowlevel.checkpoint()
        elif isinstance(message := await self._connection.receive(), Bytes):
            self._unread, self._got_end = message.data, not message.data
        if self._got_end:
            raise anyio.EndOfStream
        data, self._unread = self._unread[:max_bytes], self._unread[max_bytes:]
        return data

    async def send(self, item: bytes) -> None:
        """Waits while the other end has no room. To cancel that breaks the stream."""
        if self._sent_end or self._closed:
            raise anyio.ClosedResourceError
        await self._write(*(item[at : at + PIECE_BYTES] for at in range(0, len(item), PIECE_BYTES)))

    async def send_eof(self) -> None:
        """Writes the end. The other way stays open."""
        if self._closed:
            raise anyio.ClosedResourceError
        if not self._sent_end:
            await self._write(b"")
            self._sent_end = True

    async def aclose(self) -> None:
        """Writes the end, and leaves it to the daemon to deliver what is on its way.

        If it is cancelled, or `async with` ends by an exception, the stream is broken instead.
        """
        try:
            with contextlib.suppress(
                StreamError, anyio.ClosedResourceError, anyio.BusyResourceError
            ):
                await self.send_eof()
        finally:
            await self._abort()

    async def __aexit__(self, kind: object, error: object, trace: object) -> None:
        await (self._abort() if kind else self.aclose())

    async def _write(self, *pieces: bytes) -> None:
        with self._sending:
            try:
                await anyio.lowlevel.checkpoint()
                for piece in pieces:
                    await self._connection.send(Bytes(piece))
            except anyio.get_cancelled_exc_class():
                await self._abort()  # Nobody knows how much was written, so no end may follow.
                raise

    async def _abort(self) -> None:
        self._closed = True
        await self._connection.close()


class Listener(anyio.abc.Listener[Stream]):
    """Holds a service's name, from `async with` or the first `accept` until it is closed."""

    def __init__(self, config: Config, service: str) -> None:
        self._config = config
        self._service = _service_name(service)
        self._connection: DaemonConnection | None = None
        self._turn = anyio.Lock()
        self._closed = False

    async def __aenter__(self) -> Self:
        await self._listening()
        return self

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Stream:
        return await self.accept()

    async def accept(self) -> Stream:
        """The next stream. If this is cancelled, none is lost."""
        async with self._turn:
            connection = await self._listening()
            while not isinstance(call := await connection.receive(), Incoming):
                pass
            with anyio.CancelScope(shield=True):
                accepted = await DaemonConnection.open(self._config.folder, Accept(call.ticket))
        return Stream(accepted, self._config, call.caller)

    async def serve(
        self, handler: Callable[[Stream], Any], task_group: anyio.abc.TaskGroup | None = None
    ) -> None:
        """Runs `handler` on each stream, in a task of its own."""
        async with anyio.create_task_group() as own:
            async for stream in self:
                (task_group or own).start_soon(handler, stream)

    async def aclose(self) -> None:
        self._closed = True
        if self._connection:
            await self._connection.close()

    async def _listening(self) -> DaemonConnection:
        if self._closed:
            raise anyio.ClosedResourceError
        self._connection = self._connection or await _ready(self._config, Listen(self._service))
        return self._connection


async def open_stream(config: Config, to: UserAddress, service: str) -> Stream:
    if closing_time_s(to.mailbox):
        raise InputError("a stream cannot be opened to the writer of an anonymous message")
    return Stream(await _ready(config, Connect(to, _service_name(service))), config, to)


def is_untouched(stream: Stream) -> bool:
    """Whether a stream that nobody has read has had neither bytes nor a failure."""
    return stream._connection.is_quiet


async def _ready(config: Config, purpose: Connect | Listen) -> DaemonConnection:
    connection = await DaemonConnection.open(config.folder, purpose)
    try:
        await connection.receive()
    except BaseException:
        await connection.close()
        raise
    return connection


def _service_name(service: str) -> bytes:
    if not (service.isprintable() and 0 < len(service.encode()) <= SERVICE_BYTES):
        raise InputError(f"{quoted(service)} is no service's name: take 1 to {SERVICE_BYTES} bytes")
    return service.encode()
