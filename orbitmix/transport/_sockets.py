"""The UDP sockets behind a scheduler's ports, drained in batches with no task for each."""

import contextlib
import errno
import ipaddress
import resource
import selectors
import socket
import struct
import sys
from functools import partial

from orbitmix.errors import OrbitmixError

from ._clock import Clock
from ._scheduler import Address, Scheduler

_BATCH = 64
_MAX_DATAGRAM_BYTES = 9216
_RECEIVE_BUFFER_BYTES = 4 << 20
_RESOLVE_EVERY_S = 3.0
_SPARE_FILES = 256
# The kernel's time of arrival: a wait in a socket's buffer then counts as lateness, as it should.
_SO_TIMESTAMP = 29 if sys.platform == "linux" else 0x400
_TIMEVAL = struct.Struct("ll" if sys.platform == "linux" else "li")
_TIMEVAL_SPACE = socket.CMSG_SPACE(16)


class Sockets:
    def __init__(self, scheduler: Scheduler, host: str, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self._scheduler = scheduler
        self._empty_s = scheduler.now_s
        self._selector = selectors.DefaultSelector()
        self._just_read: set[int] = set()
        self._sockets: dict[int, socket.socket] = {}
        self._resolved: dict[str, str | None] = {}
        _allow_open_files(len(scheduler.ports) + _SPARE_FILES)
        try:
            self._family, self.host = resolve(host)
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
            with contextlib.suppress(OSError):  # Some systems refuse where Linux gives less.
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, True)
            sock.bind((self.host, port))
        except OSError as error:
            why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise OrbitmixError(f"cannot listen on UDP port {port} of {self.host}: {why}") from None
        sock.setblocking(False)
        self._selector.register(sock, selectors.EVENT_READ, (port, sock.recvmsg))

    def fileno(self) -> int:
        """Readable when any of the sockets is."""
        return self._selector.fileno()

    def close(self) -> None:
        self._selector.close()
        for sock in self._sockets.values():
            sock.close()

    def turn(self, patience_s: float) -> None:
        """Waits at most `patience_s` for datagrams, then does everything that is due."""
        scheduler, receive = self._scheduler, self._scheduler.receive
        self._flush()
        busy, self._just_read = self._just_read, set()
        clock = self.clock
        began_s = clock.now_s()
        ready = self._selector.select(max(0, min(patience_s, scheduler.next_s - began_s)))
        if not ready:
            self._empty_s = began_s
        for key, _ in ready:
            port, read = key.data
            self._just_read.add(port)
            scheduler.now_s = now_s = clock.now_s()
            # Of hundreds of sockets most hold one datagram, and a read that finds none is not free.
            for _ in range(_BATCH if port in busy else 1):
                try:
                    data, extras, _, source = read(_MAX_DATAGRAM_BYTES, _TIMEVAL_SPACE)
                except OSError:  # Drained, or an earlier datagram of ours bounced.
                    break
                seconds, micros = _TIMEVAL.unpack_from(extras[0][2]) if extras else (0, 0)
                arrived_s = seconds + micros / 1e6 - clock.behind_s
                if not self._empty_s <= arrived_s <= now_s:  # The kernel's clock can step.
                    arrived_s = now_s
                receive(port, data, source[:2], arrived_s)
        scheduler.advance(clock.now_s())
        self._flush()

    def _flush(self) -> None:
        scheduler, sockets, resolved = self._scheduler, self._sockets, self._resolved
        outgoing, scheduler.outgoing = scheduler.outgoing, []
        for port, data, (host, to_port) in outgoing:
            if (number := resolved.get(host) or self._look_up(host)) is None:
                scheduler.drop("unresolved")
                continue
            try:
                sockets[port].sendto(data, (number, to_port))
            except OSError:
                scheduler.drop("send_failed")

    def _look_up(self, host: str) -> str | None:
        """The address to send to. A name has none until its first look-up has come back."""
        if host in self._resolved:
            return None
        try:
            version = ipaddress.ip_address(host).version
        except ValueError:
            self._resolved[host] = None
            self._resolve(host)
            return None
        number = f"::ffff:{host}" if version == 4 and self._family == socket.AF_INET6 else host
        if len(self._resolved) < 4096:  # Callers' addresses pass through here too.
            self._resolved[host] = number
        return number

    def _resolve(self, host: str) -> None:
        """Looks a name up again and again, so that a peer is found when its address changes."""

        def done(result: tuple[socket.AddressFamily, str] | Exception) -> None:
            if not isinstance(result, Exception):
                self._resolved[host] = result[1]
            wait_s = _RESOLVE_EVERY_S if self._resolved[host] else _RESOLVE_EVERY_S / 4
            self._scheduler.at(self._scheduler.now_s + wait_s, partial(self._resolve, host))

        self._scheduler.offload(partial(resolve, host, self._family), done)


def resolve(
    host: str, family: socket.AddressFamily = socket.AF_UNSPEC
) -> tuple[socket.AddressFamily, str]:
    """An address of `host` and its family; IPv4 if it has both, so that all peers agree."""
    if host == "::" and not socket.has_dualstack_ipv6():
        host = "0.0.0.0"
    asked = socket.AF_UNSPEC if family == socket.AF_INET6 else family  # Ours reach IPv4 too.
    try:
        found = min(socket.getaddrinfo(host, None, asked, socket.SOCK_DGRAM))
    except (OSError, UnicodeError) as error:
        raise OrbitmixError(f"cannot find the host {host}: {error}") from None
    if family == socket.AF_INET6 and found[0] == socket.AF_INET:
        return family, f"::ffff:{found[4][0]}"
    return found[0], str(found[4][0])


def listening_host(peer: Address) -> str:
    """Where a short-lived caller should bind to reach `peer`: loopback, if that is enough."""
    with contextlib.suppress(OrbitmixError):  # A stopped container has no name.
        family, number = resolve(peer[0])
        if ipaddress.ip_address(number).is_loopback:
            return "::1" if family == socket.AF_INET6 else "127.0.0.1"
    return "::"


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count:
        if hard != resource.RLIM_INFINITY and hard < count:
            raise OrbitmixError(
                f"this daemon needs {count} open files and may have {hard}: "
                "raise `ulimit -n`, or spread the satellites with testbed.mix_hosts"
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
