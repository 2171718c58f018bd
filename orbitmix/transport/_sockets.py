"""The UDP sockets behind a scheduler's ports, drained in batches with no task for each."""

import errno
import resource
import selectors
import socket
import struct
import sys
import time
from collections import deque
from typing import Any

from orbitmix.errors import OrbitmixError

from ._buffers import Buffers
from ._clock import Clock
from ._names import Resolver, resolve
from ._scheduler import Scheduler
from ._timing import TICK_S

_BATCH = 128
_TIMERS_S = 0.005  # Then we read again: a daemon that is behind must still hear its peers.
MAX_DATAGRAM_BYTES = 9216
_SPARE_FILES = 256
# The kernel's time of arrival: a wait in a socket's buffer then counts as lateness, as it should.
_SO_TIMESTAMP = 29 if sys.platform == "linux" else 0x400
_read_timeval = struct.Struct("ll" if sys.platform == "linux" else "li").unpack_from
_EXTRAS_SPACE = socket.CMSG_SPACE(16) + socket.CMSG_SPACE(4)  # The time, and a count of drops.


class Sockets:
    busy_polls = False
    """Whether it is to be read and written in every turn, without being asked if there is need."""

    def __init__(self, scheduler: Scheduler, host: str, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self.scheduler = scheduler
        self._empty_s = scheduler.now_s
        self._selector = selectors.DefaultSelector()
        self._batch: deque[Any] = deque()  # What a handler's bug leaves, we keep.
        self._sockets: dict[int, socket.socket] = {}
        self._buffers = Buffers(scheduler)
        allow_open_files(len(scheduler.ports))
        try:
            self._family, self.host = resolve(host)
            self._resolver = Resolver(scheduler, self._family)
            for port in scheduler.ports:
                self._bind(port)
        except BaseException:
            self.close()
            raise

    def _bind(self, port: int) -> None:
        try:
            sock = self._sockets[port] = socket.socket(self._family, socket.SOCK_DGRAM)
            if self._family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
            self._buffers.enlarge(sock)
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, True)
            sock.bind((self.host, port))
        except OSError as error:
            why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise OrbitmixError(f"cannot listen on UDP port {port} of {self.host}: {why}") from None
        sock.setblocking(False)
        self._watch(port, sock)

    def _watch(self, port: int, sock: socket.socket) -> None:
        self._selector.register(sock, selectors.EVENT_READ, (port, sock.recvmsg))

    def fileno(self) -> int:
        """Readable when any of the sockets is."""
        return self._selector.fileno()

    def close(self) -> None:
        self._selector.close()
        for sock in self._sockets.values():
            sock.close()

    def next_s(self) -> float:
        """When a turn is needed, if no datagram comes first."""
        return self.scheduler.next_s

    def send(self, early_s: float) -> None:
        """Sends the packets that are due within `early_s`."""
        self.scheduler.release(self.clock.now_s(), early_s)
        self._flush()

    def turn(self, patience_s: float) -> bool:
        """Waits at most `patience_s` for datagrams, then does what is due. True if some is left."""
        scheduler, now_s = self.scheduler, self.clock.now_s
        if scheduler.outgoing:
            self._flush()
        self._read(patience_s and min(patience_s, self.next_s() - now_s()))
        began_s = now_s()
        scheduler.advance(began_s, TICK_S / 2, lambda: now_s() > began_s + _TIMERS_S)
        self._flush()
        return self.next_s() <= began_s

    def rest(self, until_s: float) -> None:
        """Returns at that time, or before it if a turn cannot wait."""
        time.sleep(max(0, until_s - self.clock.now_s()))

    def _read(self, patience_s: float) -> None:
        # Most sockets hold one datagram, and a read that finds none is not free.
        if self._read_some(patience_s, most=1):
            self._read_some(0, most=_BATCH)

    def _read_some(self, patience_s: float, most: int) -> bool:
        """Reads up to `most` datagrams from each socket that has any. False if none has."""
        scheduler, clock = self.scheduler, self.clock
        began_s = clock.now_s()
        if not ((ready := self._selector.select(patience_s)) or self._batch):
            self._empty_s = began_s
            return False
        # All the system calls first, and then all the work: that keeps the processor's caches warm.
        batch, tries = self._batch, range(most)
        for key, _ in ready:
            port, read = key.data
            for _ in tries:
                try:
                    batch.append((port, read(MAX_DATAGRAM_BYTES, _EXTRAS_SPACE)))
                except OSError:  # Drained, or an earlier datagram of ours bounced.
                    break
        scheduler.now_s = now_s = clock.now_s()
        receive, empty_s, behind_s = scheduler.receive, self._empty_s, clock.behind_s
        while batch:
            port, (data, extras, _, source) = batch.popleft()
            seconds, micros = _read_timeval(extras[0][2]) if extras else (0, 0)
            arrived_s = seconds + micros / 1e6 - behind_s
            if not empty_s <= arrived_s <= now_s:  # The kernel's clock can step.
                arrived_s = now_s
            if len(extras) > 1:
                self._buffers.read_report(port, extras[1][2])
            receive(port, data, source if len(source) == 2 else source[:2], arrived_s)
        return True

    def _flush(self) -> None:
        scheduler, sockets, address_of = self.scheduler, self._sockets, self._resolver.address_of
        outgoing, scheduler.outgoing = scheduler.outgoing, []
        for port, data, (host, to_port) in outgoing:
            if (number := address_of(host)) is None:
                scheduler.drop("unresolved")
                continue
            try:
                sockets[port].sendto(data, (number, to_port))
            except OSError:
                scheduler.drop("send_failed")


def allow_open_files(count: int) -> None:
    """That many, beside those that any process needs."""
    count += _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count:
        if hard != resource.RLIM_INFINITY and hard < count:
            raise OrbitmixError(
                f"this daemon needs {count} open files and may have {hard}: "
                "raise `ulimit -n` or testbed.mix_hosts, or lower testbed.per_process"
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
