"""A program's connection to its client daemon."""

import select
import socket
from pathlib import Path
from typing import Self

import anyio
from anyio.abc import SocketAttribute, SocketStream

from orbitmix.errors import PeerError
from orbitmix.transport import pack

from ._ipc import BUFFER_BYTES, Failure, IpcMessage, StreamError, next_message, socket_path


async def connect_to_daemon(home: Path) -> SocketStream:
    try:
        with socket_path(home) as path:
            return await anyio.connect_unix(path)
    except (FileNotFoundError, ConnectionRefusedError):
        raise StreamError(f"streams need the client daemon of {home}: start it") from None
    except OSError as error:
        raise StreamError(f"cannot reach the client daemon of {home}: {error}") from None


class DaemonConnection:
    def __init__(self, stream: SocketStream) -> None:
        self._stream = stream
        self._socket = stream.extra(SocketAttribute.raw_socket)
        self._received = bytearray()
        self._failure: Failure | None = None

    @classmethod
    async def open(cls, home: Path, purpose: IpcMessage) -> Self:
        connection = cls(await connect_to_daemon(home))
        try:
            connection._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
            await connection.send(purpose)
        except BaseException:
            await connection.close()
            raise
        return connection

    @property
    def is_quiet(self) -> bool:
        """Nothing waits to be received, not even a failure."""
        poll = select.poll()  # Unlike a selector it takes no descriptor, and none may be free.
        poll.register(self._socket, select.POLLIN)
        return not self._received and not poll.poll(0)

    async def send(self, message: IpcMessage) -> None:
        try:
            await self._stream.send(pack(message))
        except anyio.BrokenResourceError:
            failure = self._failure or Failure("the stream is broken, or closed at its other end")
            raise failure.error() from None

    async def receive(self) -> IpcMessage:
        """Nothing is lost if it is cancelled."""
        await anyio.lowlevel.checkpoint()
        try:
            while not self._failure:
                message = next_message(self._received)
                if isinstance(message, Failure):
                    self._failure = message
                elif message:
                    return message
                else:
                    self._received += await self._stream.receive()
        except (anyio.EndOfStream, anyio.BrokenResourceError):
            self._failure = Failure("the client daemon has stopped")
        except PeerError:
            self._failure = Failure("the client daemon is of another version: restart it")
        raise self._failure.error()

    async def close(self) -> None:
        with anyio.CancelScope(shield=True):
            await self._stream.aclose()
