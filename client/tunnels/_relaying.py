"""Accepts TCP connections and joins them to streams. A break on one side breaks the other."""

import contextlib
import socket
import struct
from collections.abc import Awaitable, Callable

import anyio
from anyio.abc import ByteStream, SocketAttribute, SocketListener, SocketStream

from orbitmix.errors import OrbitmixError
from orbitmix.streams import MAX_STREAMS

from ._socks import TunnelError

PROGRAM_LEFT = (anyio.BrokenResourceError, anyio.ClosedResourceError, anyio.EndOfStream, OSError)
_ACCEPT_AGAIN_S = 0.1

Complain = Callable[[str], None]


async def serve_callers(
    listener: SocketListener, serve: Callable[[SocketStream], Awaitable[None]], complain: Complain
) -> None:
    places = anyio.Semaphore(MAX_STREAMS)  # Further callers wait in the system's queue.

    async def serve_in_place(caller: SocketStream) -> None:
        try:
            await serve(caller)
        finally:
            places.release()

    async with anyio.create_task_group() as group:
        while True:
            await places.acquire()
            group.start_soon(serve_in_place, await _accept(listener, complain))


async def _accept(listener: SocketListener, complain: Complain) -> SocketStream:
    """Outlasts a caller that has left already, and a time with no file descriptor free."""
    told = False
    while True:
        try:
            return await listener.accept()
        except (anyio.BrokenResourceError, OSError) as error:
            if not told:
                complain(f"cannot accept a connection for now: {error.__cause__ or error}")
            told = True
            await anyio.sleep(_ACCEPT_AGAIN_S)


def reset_on_close(tcp: SocketStream, reset: bool) -> None:
    """A plain close would pass for the end of the data. This holds even if we are killed."""
    with contextlib.suppress(OSError):
        linger = struct.pack("ii", reset, 0)
        tcp.extra(SocketAttribute.raw_socket).setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, linger
        )


async def relay(tcp: SocketStream, stream: ByteStream, idle_s: float) -> None:
    """Copies both ways until both have ended. Raises the first failure."""
    failures: list[Exception] = []

    async def copy(source: ByteStream, sink: ByteStream) -> None:
        try:
            async for data in source:
                await sink.send(data)
                idle.deadline = anyio.current_time() + idle_s
            await sink.send_eof()
        except (OrbitmixError, *PROGRAM_LEFT) as error:
            failures.append(error)
            group.cancel_scope.cancel()

    with anyio.move_on_after(idle_s) as idle:
        async with anyio.create_task_group() as group:
            group.start_soon(copy, tcp, stream)
            group.start_soon(copy, stream, tcp)
    if failures:
        raise next((each for each in failures if isinstance(each, OrbitmixError)), failures[0])
    if idle.cancel_called:
        raise TunnelError(f"nothing moved for {idle_s:g} s")
    reset_on_close(tcp, False)
