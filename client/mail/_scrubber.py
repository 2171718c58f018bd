"""Scrubs a home's database for commands and programs, while no daemon does."""

import contextlib
import threading
import weakref
from pathlib import Path

from orbitmix.settings import LOCK_FILE
from orbitmix.storage import locks, scrub

_EVERY_S = 1.0  # Often, since what a killed command leaves stays until the home is next used.
_BESIDE_DAEMON_S = 10.0  # Between looks at whether it is still there.


class Scrubber:
    def __init__(self, home: Path) -> None:
        home, closed = home.absolute(), threading.Event()
        thread = threading.Thread(target=_keep_scrubbing, args=(home, closed), daemon=True)
        thread.start()
        self.close = weakref.finalize(self, _finish, home, closed)
        """Scrubs once more. It also runs when a program ends without having called it."""


def _keep_scrubbing(home: Path, closed: threading.Event) -> None:
    wait_s = _EVERY_S
    while not closed.wait(wait_s):
        wait_s = _EVERY_S if _scrub_unless_daemon_does(home) else _BESIDE_DAEMON_S


def _finish(home: Path, closed: threading.Event) -> None:
    closed.set()
    _scrub_unless_daemon_does(home)


def _scrub_unless_daemon_does(home: Path) -> bool:
    """Scrubbing beside a daemon could hold it up just when there was mail, which would show."""
    with contextlib.suppress(OSError):
        if locks.holder(home / LOCK_FILE) is not None:
            return False
        scrub(home)
    return True
