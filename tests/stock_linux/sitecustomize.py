"""Gives every process that the tests start the socket buffers of stock Linux, on any machine."""

import socket

STOCK_LIMIT_BYTES = 212_992  # net.core.rmem_max and net.core.wmem_max
_set = socket.socket.setsockopt


def _within_the_limit(sock, level, option, value, *rest):
    if level == socket.SOL_SOCKET and option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        value = min(value, STOCK_LIMIT_BYTES)
    _set(sock, level, option, value, *rest)


socket.socket.setsockopt = _within_the_limit
