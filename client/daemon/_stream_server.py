"""The client daemon's end of its Unix socket.

It has no task and no wake-up of its own. The daemon gives it a turn before each cell and, while
there are streams, after each response. So nothing that a program does can move the time of a cell.
A turn never waits.
"""

import contextlib
import selectors
import socket
from functools import partial
from itertools import count
from pathlib import Path

from orbitmix.errors import OrbitmixError, PeerError, quoted
from orbitmix.streams import MAX_STREAMS, Connection, Fault, Switchboard
from orbitmix.transport import Scheduler, pack

from ..streams import (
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
    next_message,
    socket_path,
)

_MAX_PROGRAMS = 3 * MAX_STREAMS
_ACCEPTS_A_TURN = 8
_LAST_ACCEPT_S = 2.0  # A listener may leave before the connection that it has just made is read.
_BYTES_A_TURN = 1 << 20


class _Program:
    """One connection from a program."""

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.received, self.unsent = bytearray(), bytearray()
        self.purpose: IpcMessage | None = None
        self.stream: Connection | None = None
        self.told_ready = self.wrote_end = self.muted = self.failed = self.gone = False

    def send(self, message: IpcMessage) -> None:
        self.unsent += pack(message)
        self.failed |= isinstance(message, Failure)

    def flush(self) -> None:
        try:
            if self.unsent:
                del self.unsent[: self.socket.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError:  # It has left, but what it wrote before that still counts.
            self.unsent.clear()


class StreamServer:
    def __init__(self, home: Path, scheduler: Scheduler, switchboard: Switchboard) -> None:
        """The caller holds the home's lock, so a socket that is there was left by a crash."""
        self._path = home / SOCKET_FILE
        self._scheduler = scheduler
        self._switchboard = switchboard
        self._programs: list[_Program] = []
        self._tickets = count()
        self._unaccepted: dict[int, tuple[Connection, float]] = {}
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            with socket_path(home) as path:
                self._listener.bind(path)
            self._path.chmod(0o600)
            self._listener.listen(_MAX_PROGRAMS)
        except OSError:
            self._listener.close()
            raise
        self._listener.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ, self._listener)

    def close(self) -> None:
        self._selector.close()
        for sock in self._listener, *(program.socket for program in self._programs):
            sock.close()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def turn(self) -> None:
        left_bytes, readable = _BYTES_A_TURN, self._readable()
        if self._listener in readable:
            self._accept()
            readable = self._readable()
        for program in list(self._programs):
            if program in readable and left_bytes > 0:
                left_bytes -= self._read(program)
            if program.stream or program.unsent:
                self._pass_on(program)
            if program.gone or (program.failed and not program.unsent):
                self._disconnect(program)
        for ticket, (_, until_s) in list(self._unaccepted.items()):
            if self._scheduler.now_s > until_s:
                self._unaccepted.pop(ticket)[0].close(self._scheduler.now_s)

    def _readable(self) -> set[object]:
        return {key.data for key, _ in self._selector.select(0)}

    def _accept(self) -> None:
        """Those beyond the limit wait in the system's queue."""
        for _ in range(min(_ACCEPTS_A_TURN, _MAX_PROGRAMS - len(self._programs))):
            try:
                sock, _ = self._listener.accept()
                sock.setblocking(False)
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
            except OSError:
                return
            self._programs.append(_Program(sock))
            self._selector.register(sock, selectors.EVENT_READ, self._programs[-1])

    def _read(self, program: _Program) -> int:
        """Reads what there is room for, and says how much that was."""
        read_bytes = 0
        while read_bytes < 2 * BUFFER_BYTES:
            if program.stream and not (program.stream.room_bytes or program.wrote_end):
                break
            try:
                data = program.socket.recv(PIECE_BYTES)
                program.received += data
                while message := next_message(program.received):
                    self._handle(program, message)
            except BlockingIOError:
                break
            except (OSError, PeerError):
                data = b""
            if not data:
                program.gone = not program.muted
                break
            read_bytes += len(data)
        return read_bytes

    def _handle(self, program: _Program, message: IpcMessage) -> None:
        if program.failed:
            return
        if program.purpose is None:
            program.purpose = message
            try:
                self._begin(program, message)
            except OrbitmixError as error:
                program.purpose = None
                program.send(Failure(str(error)))
        elif not (program.stream and isinstance(message, Bytes)) or program.wrote_end:
            raise PeerError("bad_encoding")
        elif program.stream.fault:
            # Its next write fails, and it can still read what has come.
            with contextlib.suppress(OSError):
                program.socket.shutdown(socket.SHUT_RD)
            program.muted = True
        elif message.data:
            program.stream.write(message.data)
        else:
            program.wrote_end = True
            program.stream.write_end()

    def _begin(self, program: _Program, purpose: IpcMessage) -> None:
        match purpose:
            case Connect(to, service):
                program.stream = self._switchboard.connect(to, service)
            case Accept(ticket) if ticket in self._unaccepted:
                program.stream, program.told_ready = self._unaccepted.pop(ticket)[0], True
            case Listen(service) if service in self._switchboard.listeners:
                name = quoted(service.decode(errors="replace"))
                raise OrbitmixError(f"another program of this user listens for {name}")
            case Listen(service):
                self._switchboard.listeners[service] = partial(self._offer, program)
                program.send(Ready())
            case _:
                raise OrbitmixError("the stream was not accepted in time")

    def _offer(self, listener: _Program, stream: Connection) -> None:
        now_s = self._scheduler.now_s
        if len(self._unaccepted) >= MAX_STREAMS or len(listener.unsent) > PIECE_BYTES:
            stream.close(now_s)
            return
        ticket = next(self._tickets)
        self._unaccepted[ticket] = stream, now_s + self._switchboard.pace.patience_s
        listener.send(Incoming(ticket, stream.peer))

    def _pass_on(self, program: _Program) -> None:
        """Tells a program what its stream has for it. A fault comes after all that was in order."""
        program.flush()
        stream = program.stream
        if stream and stream.opened and not program.told_ready:
            program.told_ready = True
            program.send(Ready())
        while stream and not program.failed and len(program.unsent) < PIECE_BYTES:
            data = bytearray()
            while len(data) < PIECE_BYTES and (piece := stream.read()):
                data += piece
            if data:
                program.send(Bytes(bytes(data)))
            if piece == b"":
                program.send(Bytes(b""))
            elif piece is None:
                if stream.fault:
                    program.send(self._failure(stream.fault, stream))
                break
            program.flush()
        program.flush()

    def _failure(self, fault: Fault, stream: Connection) -> Failure:
        seconds = f"{self._switchboard.pace.patience_s:g} s"
        service = quoted(stream.service.decode(errors="replace"))
        return {
            Fault.STRANGER: Failure("the other user does not have you as a contact", "refused"),
            Fault.NO_SERVICE: Failure(
                f"nothing at the other end listens for {service}", "unanswered"
            ),
            Fault.NO_ANSWER: Failure(
                f"the other end did not answer within {seconds}", "unanswered"
            ),
            Fault.BUSY: Failure("the other end has too many streams open"),
            Fault.SILENCE: Failure(f"the other end has been silent for {seconds}"),
            Fault.RESET: Failure("the other end broke off the stream"),
        }[fault]

    def _disconnect(self, program: _Program) -> None:
        self._programs.remove(program)
        self._selector.unregister(program.socket)
        program.socket.close()
        if program.stream:
            program.stream.close(self._scheduler.now_s)
        elif isinstance(program.purpose, Listen):
            del self._switchboard.listeners[program.purpose.service]
            for ticket, (stream, _) in self._unaccepted.items():
                if stream.service == program.purpose.service:
                    self._unaccepted[ticket] = stream, self._scheduler.now_s + _LAST_ACCEPT_S
