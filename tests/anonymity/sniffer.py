"""Captures one testbed's datagrams on loopback. The kernel passes on nothing but their headers."""

import contextlib
import ctypes
import socket
import struct
import threading

import pytest

from tests.anonymity.captures import Datagram

_IPV4 = 0x0800
_SO_ATTACH_FILTER, _SO_TIMESTAMP, _SOL_PACKET, _PACKET_STATISTICS = 26, 29, 263, 6
_LOAD_HALF, _LOAD_BYTE, _IF_EQUAL, _IF_ABOVE, _IF_AT_LEAST, _KEEP = 40, 48, 21, 37, 53, 6
_PROTOCOL_AT, _UDP_AT, _UDP_HEADER_BYTES = 9, 20, 8


def _only_udp_between(ports, in_orbit):
    """A classic BPF program. Each step is a code, the steps to skip if true and if not, a value."""
    steps = [
        (_LOAD_BYTE, 0, 0, _PROTOCOL_AT),
        (_IF_EQUAL, 0, 12, socket.IPPROTO_UDP),
        (_LOAD_HALF, 0, 0, _UDP_AT),
        (_IF_AT_LEAST, 0, 10, min(ports)),
        (_IF_ABOVE, 9, 0, max(ports)),
        (_LOAD_HALF, 0, 0, _UDP_AT + 2),
        (_IF_AT_LEAST, 0, 7, min(ports)),
        (_IF_ABOVE, 6, 0, max(ports)),
        (_IF_AT_LEAST, 0, 4, min(in_orbit)),
        (_IF_ABOVE, 3, 0, max(in_orbit)),
        (_LOAD_HALF, 0, 0, _UDP_AT),
        (_IF_AT_LEAST, 0, 1, min(in_orbit)),
        (_IF_ABOVE, 0, 1, max(in_orbit)),
        (_KEEP, 0, 0, _UDP_AT + _UDP_HEADER_BYTES),
        (_KEEP, 0, 0, 0),
    ]
    return len(steps), b"".join(struct.pack("HBBI", *step) for step in steps)


def require_privilege():
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0).close()
    except (AttributeError, PermissionError):
        pytest.skip("capturing packets takes Linux and CAP_NET_RAW")


@contextlib.contextmanager
def sniffing(testbed):
    """A list that grows by each datagram between the testbed's ports, with the kernel's time.

    Those between satellites are left out. There are too many to keep up with on a busy machine.
    """
    ports = [port for daemon in testbed.daemons for port in daemon.ports]
    in_orbit = [port for each in testbed.daemons if each.role == "mixnode" for port in each.ports]
    assert max(in_orbit) - min(in_orbit) < len(in_orbit)
    count, code = _only_udp_between(ports, in_orbit)
    program = ctypes.create_string_buffer(code)
    datagrams, stop = [], threading.Event()
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0) as tap:  # Deaf until it is bound.
        where = struct.pack("HP", count, ctypes.addressof(program))
        tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 << 20)
        tap.settimeout(0.2)
        tap.bind(("lo", _IPV4))

        def read():
            while not stop.is_set():
                with contextlib.suppress(TimeoutError):
                    headers, ((_, _, stamp),), _, _ = tap.recvmsg(64, 64)
                    seconds, micros = struct.unpack("ll", stamp)
                    source, target, length = struct.unpack_from("!HHH", headers, _UDP_AT)
                    size = length - _UDP_HEADER_BYTES
                    datagrams.append(Datagram(seconds + micros / 1e6, source, target, size))

        reader = threading.Thread(target=read)
        reader.start()
        try:
            yield datagrams
        finally:
            stop.set()
            reader.join()
        seen, missed = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        assert missed <= seen / 1000, f"the capture missed {missed} of {seen} datagrams"
