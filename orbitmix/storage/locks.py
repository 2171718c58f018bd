"""Says who runs a folder. The system drops a lock when its holder dies, however it dies."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from orbitmix.errors import OrbitmixError

_TRIES = 20  # `holder` takes the lock for an instant, so one refusal proves nothing.


@contextlib.contextmanager
def hold(path: Path, taken: str) -> Iterator[None]:
    """Holds the lock at `path`, or fails with the message `taken`."""
    with path.open("a+") as file:
        for _ in range(_TRIES):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.025)
        else:
            raise OrbitmixError(taken)
        with contextlib.suppress(OSError):  # On a full disk the lock still holds.
            file.truncate(0)
            os.write(file.fileno(), b"%d" % os.getpid())
        yield


@contextlib.contextmanager
def hold_when_free(path: Path) -> Iterator[None]:
    """Holds the lock at `path`, waiting for it if need be."""
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def holder(path: Path) -> int | None:
    """The process id of whoever holds the lock (0 if unknown), or None if nobody does."""
    try:
        with path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read() or 0)
    except FileNotFoundError:
        pass
    return None
