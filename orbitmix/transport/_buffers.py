"""Sockets' buffers: asks for large ones, and tells when a smaller one has cost datagrams."""

import contextlib
import logging
import socket
import sys

from ._scheduler import Scheduler

log = logging.getLogger(__name__)

_WANTED_BYTES = 4 << 20
_SO_RXQ_OVFL = 40  # Linux then says, beside each datagram, how many it has had to drop so far.
_COUNT_WRAPS_AT = 1 << 32
OVERFLOWS = "dropped_socket_buffer_full"
BUFFER_ADVICE = (
    "A socket's buffer overflowed, and datagrams were lost. Stock Linux keeps buffers small: on "
    f"the daemon's host, run `sysctl -w net.core.rmem_max={_WANTED_BYTES}` and start it again. If "
    "that is set already, the daemon is short of processor time."
)


class Buffers:
    def __init__(self, scheduler: Scheduler) -> None:
        self._counters = scheduler.counters
        self._reported: dict[int, int] = {}

    def enlarge(self, sock: socket.socket) -> None:
        for option in socket.SO_RCVBUF, socket.SO_SNDBUF:
            with contextlib.suppress(OSError):  # Some systems refuse where Linux gives less.
                sock.setsockopt(socket.SOL_SOCKET, option, _WANTED_BYTES)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # Sandboxes that imitate Linux may lack it.
                sock.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, True)

    def read_report(self, port: int, report: bytes) -> None:
        """`report` is the kernel's running count of drops for that port's socket."""
        total = int.from_bytes(report, sys.byteorder)
        self.count_drops((total - self._reported.get(port, 0)) % _COUNT_WRAPS_AT)
        self._reported[port] = total

    def count_drops(self, drops: int) -> None:
        if not self._counters[OVERFLOWS]:
            log.warning(BUFFER_ADVICE)
        self._counters[OVERFLOWS] += drops
