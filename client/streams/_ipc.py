"""What programs and their client daemon say to each other, over a Unix socket in the user's home.

A connection's first message says what it is for: `Connect`, `Accept` or `Listen`. Each
stream has a connection of its own, so the system's buffers carry its flow control to the program.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import anyio

from orbitmix.addressing import UserAddress
from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.protocol import Wire
from orbitmix.transport import unpack

SOCKET_FILE = "daemon.sock"
PIECE_BYTES = 32 << 10
BUFFER_BYTES = 128 << 10
"""Of each socket. It must hold what a stream moves between two cells."""
_LENGTH_BYTES = 4
_MAX_PATH_BYTES = 100


class StreamError(OrbitmixError, anyio.BrokenResourceError):
    """A stream could not be opened, or broke. The text is the reason."""


class StreamRefused(StreamError):
    """The other user does not have this one as a contact."""


class StreamUnanswered(StreamError):
    """The other user's client daemon does not answer, or nothing listens there."""


class Connect(Wire, tag=0):
    to: UserAddress
    service: bytes


class Listen(Wire, tag=1):
    service: bytes


class Accept(Wire, tag=2):
    ticket: int


class Ready(Wire, tag=4):
    """The stream is open, or the service is ours."""


class Incoming(Wire, tag=5):
    ticket: int
    caller: UserAddress


class Bytes(Wire, tag=6):
    data: bytes
    """Empty at the end of the stream. A connection that closes before that is a broken stream."""


class Failure(Wire, tag=7):
    reason: str
    kind: Literal["broken", "refused", "unanswered"] = "broken"

    def error(self) -> StreamError:
        kinds = {"refused": StreamRefused, "unanswered": StreamUnanswered}
        return kinds.get(self.kind, StreamError)(self.reason)


IpcMessage = Connect | Listen | Accept | Ready | Incoming | Bytes | Failure


def next_message(received: bytearray) -> IpcMessage | None:
    """Removes the first message from `received`, if all of it is there."""
    end = _LENGTH_BYTES + int.from_bytes(received[:_LENGTH_BYTES])
    if len(received) >= _LENGTH_BYTES and end > 2 * PIECE_BYTES:
        raise PeerError("bad_encoding")
    if len(received) < end:
        return None
    message: IpcMessage = unpack(bytes(received[:end]), IpcMessage)
    del received[:end]
    return message


@contextlib.contextmanager
def socket_path(home: Path) -> Iterator[str]:
    """A socket's path has room for about 100 bytes. Linux can name a deep folder in fewer."""
    path = min(str(home / SOCKET_FILE), os.path.relpath(home.resolve() / SOCKET_FILE), key=len)
    if len(os.fsencode(path)) <= _MAX_PATH_BYTES or not Path("/proc/self/fd").is_dir():
        yield path
        return
    folder = os.open(home, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_FILE}"
    finally:
        os.close(folder)
