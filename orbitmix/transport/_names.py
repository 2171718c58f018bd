"""Hosts' names and addresses."""

import ipaddress
import socket
import threading
from collections.abc import Iterable
from functools import partial

from orbitmix.errors import OrbitmixError

from ._scheduler import Resolution, Scheduler

_AGAIN_S = 3.0
_AGAIN_IF_UNKNOWN_S = 0.75
_KEPT_ADDRESSES = 4096


class Resolver:
    """Keeps the address of each name that it is asked for, and never makes its owner wait.

    A look-up can take many seconds, so each has a thread of its own: in a shared pool, slow ones
    would hold up the rest, and a daemon's other work. The roster bounds the names.
    """

    def __init__(self, scheduler: Scheduler, family: socket.AddressFamily) -> None:
        self.addresses: dict[str, str] = {}
        self.changes = 0
        """How often a name's address has changed."""
        self._scheduler = scheduler
        self._family = family
        self._threads: dict[str, threading.Thread] = {}

    def address_of(self, host: str) -> str | None:
        """A name has none until its look-up is back."""
        return self.addresses.get(host) or self._learn(host)

    def _learn(self, host: str) -> str | None:
        if host in self._threads:
            return None
        try:
            version = ipaddress.ip_address(host).version
        except ValueError:
            self._scheduler.unresolved[host] = Resolution.PENDING
            self._follow(host)
            return None
        number = f"::ffff:{host}" if version == 4 and self._family == socket.AF_INET6 else host
        if len(self.addresses) < _KEPT_ADDRESSES:  # Callers' addresses pass through here too.
            self.addresses[host] = number
        return number

    def _follow(self, host: str) -> None:
        """Looks a name up again and again, so that a peer is found when its address changes."""
        wait_s = _AGAIN_S if host in self.addresses else _AGAIN_IF_UNKNOWN_S
        self._scheduler.at(self._scheduler.now_s + wait_s, partial(self._follow, host))
        if host not in self._threads or not self._threads[host].is_alive():
            self._threads[host] = threading.Thread(target=self._look_up, args=[host], daemon=True)
            self._threads[host].start()

    def _look_up(self, host: str) -> None:
        try:
            number = resolve(host, self._family)[1]
        except OrbitmixError:
            if host not in self.addresses:
                self._scheduler.unresolved[host] = Resolution.FAILED
        else:
            before, self.addresses[host] = self.addresses.get(host), number
            self.changes += before != number
            self._scheduler.unresolved.pop(host, None)


def ascii_host(host: str) -> str:
    """A name as the DNS has it, or UnicodeError.

    Python's own codec, which `socket` would use, is IDNA 2003: it makes `straße` into `strasse`.
    """
    if host.isascii():  # IDNA would refuse an underscore, which the names of containers have.
        return host
    import idna

    return idna.encode(host, uts46=True).decode()


def resolve(
    host: str, family: socket.AddressFamily = socket.AF_UNSPEC
) -> tuple[socket.AddressFamily, str]:
    """An address of `host` and its family; IPv4 if it has both, so that all peers agree."""
    if host == "::" and not socket.has_dualstack_ipv6():
        host = "0.0.0.0"
    asked = socket.AF_UNSPEC if family == socket.AF_INET6 else family  # Ours reach IPv4 too.
    try:
        found = min(socket.getaddrinfo(ascii_host(host), None, asked, socket.SOCK_DGRAM))
    except (OSError, UnicodeError) as error:
        raise OrbitmixError(f"cannot find the host {host}: {error}") from None
    if family == socket.AF_INET6 and found[0] == socket.AF_INET:
        return family, f"::ffff:{found[4][0]}"
    return found[0], str(found[4][0])


def listening_host(hosts: Iterable[str]) -> str:
    """Where a caller should bind to reach all of `hosts`: loopback, if that is sure to be enough.

    No name is looked up. One that leads to loopback now, as a Debian machine's own does, may not
    later or on another machine.
    """
    needed = {loopback_for(host) or "::" for host in hosts}
    return needed.pop() if len(needed) == 1 else "::"


def loopback_for(host: str) -> str | None:
    """The loopback address from which `host` is reached, if it is one itself."""
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        return None
    if not address.is_loopback:
        return None
    return "127.0.0.1" if address.version == 4 else "::1"
