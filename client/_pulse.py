"""How the client daemon tells the commands beside it how its link to the provider is doing."""

import contextlib
import os
import struct
from pathlib import Path
from typing import NamedTuple

_FILE = "pulse"
_FORMAT = struct.Struct("!dd")


class Pulse(NamedTuple):
    exchanged_s: float = 0.0
    """When the provider last answered."""
    caught_up_s: float = 0.0
    """When it last had no more mail for us."""

    def write(self, home: Path) -> None:
        with contextlib.suppress(OSError):
            file = os.open(home / _FILE, os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                os.write(file, _FORMAT.pack(*self))
            finally:
                os.close(file)

    @classmethod
    def read(cls, home: Path) -> "Pulse":
        try:
            return cls._make(_FORMAT.unpack((home / _FILE).read_bytes()))
        except (OSError, struct.error):
            return cls()
