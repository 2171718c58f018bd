"""Makes the standard streams safe to use, whatever the command was started with."""

import contextlib
import errno
import io
import os
import select
import sys
from typing import Any, TextIO


class _Output(io.FileIO):
    """Writes all or raises, and keeps nothing that a flush at exit could fail on again."""

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left:
                if (written := super().write(left)) is None:  # Someone made it non-blocking.
                    select.select([], [self], [])
                left = left[written or 0 :]
        except OSError as error:
            why = "it is closed" if error.errno == errno.EBADF else error.strerror
            raise OSError(error.errno, why, "cannot write to standard output") from None
        return size


class _Commentary(_Output):
    """No work fails for want of a place to comment on it."""

    def write(self, data: Any) -> int:
        with contextlib.suppress(OSError):
            super().write(data)
        return len(data)


def guard_streams() -> None:
    """Output escapes what the locale cannot write, and a closed stream fails when it is used."""
    # A closed descriptor would go to the next file opened. Its stand-in is open the wrong way.
    for descriptor, wrong_way in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_RDONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, wrong_way), True)
    if sys.stdout is sys.__stdout__:
        sys.stdout = _text(_Output(1, "w", closefd=False), sys.stdout)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _text(_Commentary(2, "w", closefd=False), sys.stderr)


def _text(output: _Output, was: TextIO | None) -> TextIO:
    encoding = was.encoding if was else "utf-8"
    return io.TextIOWrapper(output, encoding, "backslashreplace", write_through=True)
