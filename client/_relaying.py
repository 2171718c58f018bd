"""Joins a TCP connection to a stream, so that a break on either side is a break on the other."""

import contextlib
import socket
import struct

import anyio
from anyio.abc import ByteStream, SocketAttribute, SocketStream

from orbitmix.errors import OrbitmixError

from ._socks import TunnelError

PROGRAM_LEFT = (anyio.BrokenResourceError, anyio.ClosedResourceError, anyio.EndOfStream, OSError)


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
