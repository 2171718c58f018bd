"""A program's end of a stream, and how it talks to the client daemon."""

from ._connection import connect_to_daemon
from ._ipc import (
    BUFFER_BYTES,
    PIECE_BYTES,
    SOCKET_FILE,
    Accept,
    Bytes,
    Connect,
    Failure,
    Incoming,
    IpcMessage,
    Listen,
    Ready,
    StreamError,
    StreamRefused,
    StreamUnanswered,
    next_message,
    socket_path,
)
from ._stream import Listener, Stream, is_untouched, open_stream
