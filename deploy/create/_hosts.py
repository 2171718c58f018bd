"""Spreads a testbed over a list of machines: a folder for each, with its own secrets alone."""

import ipaddress
import re
import shutil
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.settings import Member, Roster, read_config_file
from orbitmix.transport import loopback_for

from ..testbed import Daemon, Testbed
from ._placement import Place, relocate

_HOSTS = "hosts"
_LABEL = r"[a-z0-9_](?:[a-z0-9_-]{0,61}[a-z0-9_])?"
_NAME = re.compile(rf"(?=.{{1,253}}$)(?:{_LABEL}\.)*(?!\d+$){_LABEL}")


def parse_hosts(text: str) -> list[str]:
    hosts = [_parse_host(word.strip()) for word in text.split(",") if word.strip()]
    if not hosts:
        raise InputError("--hosts names no machine")
    if len(set(hosts)) < len(hosts):
        raise InputError("--hosts names a machine twice")
    if len({loopback_for(host) for host in hosts}) > 1:
        raise InputError(
            "--hosts mixes a loopback address with machines that could not reach it there"
        )
    return hosts


def _parse_host(word: str) -> str:
    if _NAME.fullmatch(word.lower()):
        return word.lower()
    address = _address(word.removeprefix("[").removesuffix("]"))
    if address is None or address.is_unspecified or address.is_multicast or "%" in word:
        raise InputError(f"--hosts: {word!r} is not a machine's name or address (give no port)")
    return str(address)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def host_folder(testbed: Testbed, host: str) -> Path:
    return testbed.folder / _HOSTS / host.replace(":", "_")  # scp takes a colon for its own.


def _kept_together(roster: Roster) -> list[list[Member]]:
    """Of several authorities each keeps to one host, so that losing a host loses only one."""
    if len(roster.authorities) == 1:
        return [[member] for member in roster.members]
    return roster.authorities + [[each] for each in roster.members if each.role != "directory"]


def spread(hosts: Sequence[str], testbed: Testbed) -> None:
    """Daemons take the hosts in turn, and a user lives where their provider does."""
    groups = _kept_together(testbed.roster)
    if len(hosts) > len(groups):
        raise InputError(
            f"{len(hosts)} hosts are too many for {len(groups)} daemons: raise testbed.mix_hosts"
        )
    host_of = {m.name: host for group, host in zip(groups, cycle(hosts)) for m in group}
    # Every interface, since a machine's address may change, or belong to a NAT in front of it.
    only_ipv4 = all(isinstance(_address(host), ipaddress.IPv4Address) for host in hosts)
    everywhere = "0.0.0.0" if only_ipv4 else "::"

    def place_of(daemon: Daemon) -> Place:
        config = read_config_file(daemon.config)
        host = host_of[config.provider or daemon.name]
        folder = host_folder(testbed, host) / daemon.folder.relative_to(testbed.folder)
        return Place(host, host if loopback_for(host) else everywhere, folder, config.network)

    relocate(testbed, place_of)
    for host in hosts:
        for path in testbed.public_files:
            shutil.copy(path, host_folder(testbed, host))
