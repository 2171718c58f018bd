"""Finds each testbed a range of UDP ports of its own, so that several can run side by side."""

import contextlib
import errno
import json
import random
import socket
from itertools import product
from pathlib import Path

import msgspec

from orbitmix.errors import InputError, OrbitmixError
from orbitmix.storage import StorageError, cache_folder, decode_json, locks, write_whole
from orbitmix.transport import resolve

FIRST = 10_000
_POOL = range(FIRST, 32_768)  # Below those that systems hand out by themselves.
_LAST = 65_535
_TRIES = 200


def is_free(host: str, port: int, kind: int = socket.SOCK_DGRAM) -> bool:
    """Any other reason why it cannot be had is left for the daemon to give."""
    family, number = resolve(host)
    try:
        with socket.socket(family, kind) as probe:
            probe.bind((number, port))
    except OSError as error:
        return error.errno != errno.EADDRINUSE
    return True


def starting_at(first: int, folder: Path, count: int) -> int:
    """In place of `reserve`, where the user chooses or the ports are not this machine's."""
    if first + count - 1 > _LAST:
        raise InputError(f"this testbed needs {count} ports, which do not fit from {first} on")
    return first


def reserve(folder: Path, count: int, pool: range = _POOL) -> int:
    """The first of `count` free ports, noted as `folder`'s for as long as that exists."""
    if count > len(pool):
        raise OrbitmixError(f"a testbed of {count} sockets needs more ports than one host has")
    cache = cache_folder()
    with contextlib.ExitStack() as stack:
        reservations: dict[str, tuple[int, int]] = {}
        # The reservations only make clashes rarer.
        with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
            cache.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locks.hold_when_free(cache / "ports.lock"))
            reservations = decode_json(
                (cache / "ports.json").read_bytes(), dict[str, tuple[int, int]]
            )
        reservations = {path: span for path, span in reservations.items() if Path(path).exists()}
        reservations.pop(str(folder.resolve()), None)
        taken = list(reservations.values())
        # When the range is crowded, the oldest testbeds are the least likely to run again.
        while (first := _find(count, pool, taken)) is None and taken:
            del taken[0]
        if first is None:
            raise OrbitmixError(f"there are no {count} free UDP ports in a row")
        reservations[str(folder.resolve())] = (first, first + count)
        with contextlib.suppress(StorageError, OSError):
            write_whole(cache / "ports.json", json.dumps(reservations).encode())
    return first


def _find(count: int, pool: range, taken: list[tuple[int, int]]) -> int | None:
    for _ in range(_TRIES):
        first = random.randint(pool.start, pool.stop - count)
        clashes = any(first < end and start < first + count for start, end in taken)
        # Metrics and the live page take TCP ports from the same range.
        wanted = product(range(first, first + count), (socket.SOCK_DGRAM, socket.SOCK_STREAM))
        if not clashes and all(is_free("127.0.0.1", port, kind) for port, kind in wanted):
            return first
    return None
