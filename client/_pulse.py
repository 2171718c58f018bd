"""How the client daemon tells the commands beside it how its link to the provider is doing."""

import contextlib
import math
import os
import struct
import time
from pathlib import Path
from typing import NamedTuple

_FILE = "pulse"
_FORMAT = struct.Struct("!dd")


class Pulse(NamedTuple):
    exchanged_s: float = 0.0
    """When the provider last answered."""
    caught_up_s: float = 0.0
    """When it last had no more mail for us."""

    @classmethod
    def read(cls, home: Path) -> "Pulse":
        try:
            return cls._make(_FORMAT.unpack((home / _FILE).read_bytes()))
        except (OSError, struct.error):
            return cls()


class PulseFile:
    """The daemon's end. It writes after every cell, so it keeps the file open."""

    def __init__(self, home: Path) -> None:
        self._path = home / _FILE
        self._file: int | None = None

    def write(self, pulse: Pulse) -> None:
        with contextlib.suppress(OSError):
            if self._file is None:
                self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
            os.pwrite(self._file, _FORMAT.pack(*pulse), 0)

    def close(self) -> None:
        """The next write opens it again."""
        file, self._file = self._file, None
        if file is not None:
            os.close(file)


class PulseWatch:
    """Follows the pulse by `time.monotonic`. The daemon's times are compared only with each other,
    since its clock may have been set in between.
    """

    def __init__(self, home: Path) -> None:
        self._home = home
        self._looked_s = time.monotonic()
        self._pulse = Pulse.read(home)
        self.heard_s = self._looked_s
        """When a change was last seen, or else when we began to watch."""
        self.caught_up_s = -math.inf
        """The provider had no more mail at this time or later."""

    def look(self) -> None:
        now_s, pulse = time.monotonic(), Pulse.read(self._home)
        if pulse != self._pulse:  # It was written after our last look.
            self.caught_up_s = self._looked_s - (pulse.exchanged_s - pulse.caught_up_s)
            self.heard_s = now_s
        self._looked_s, self._pulse = now_s, pulse
