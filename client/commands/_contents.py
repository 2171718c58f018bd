"""What `send` is given to send: a text, files, or standard input."""

import contextlib
import errno
import fcntl
import os
import re
import stat
import sys
import termios
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbitmix.errors import InputError
from orbitmix.settings import Limits

_UNDECODED = re.compile("[\udc80-\udcff]")  # Bytes that the locale has no character for.


class Content(NamedTuple):
    data: str | bytes
    path: Path | None = None

    @property
    def name(self) -> str | None:
        return _as_typed(self.path.name) if self.path else None


def read_contents(text: str | None, paths: Sequence[Path], limits: Limits) -> list[Content]:
    """Reads one byte past the limit of a message at most: enough to refuse it."""
    if text is not None and paths:
        raise InputError("give TEXT or --file, not both")
    if text is not None:
        typed = _as_typed(text)
        return [Content(os.fsencode(text) if _UNDECODED.search(typed) else typed)]
    if not paths:
        return [Content(_read_input(limits.message_bytes + 1))]
    contents, total_bytes = [], 0
    for path in paths:
        contents.append(Content(data := _read_file(path, limits.message_bytes + 1), path))
        total_bytes += len(data)
        if len(contents) > 1 and total_bytes > limits.outbox_bytes:
            raise InputError(
                f"the files are too large together: limits.outbox_bytes is {limits.outbox_bytes}"
            )
    return contents


def input_is_unread(paths: Sequence[Path]) -> bool:
    """Whether data waits in a pipe or file on standard input, which is none of `paths`.

    It neither reads nor waits: the input may be a shell loop's, or a pipe that stays idle.
    """
    with contextlib.suppress(OSError):
        status = os.fstat(0)
        if any(os.path.samestat(status, path.stat()) for path in paths):  # As /dev/stdin is.
            return False
        if stat.S_ISREG(status.st_mode):
            return os.lseek(0, 0, os.SEEK_CUR) < status.st_size
        if stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode):
            return int.from_bytes(fcntl.ioctl(0, termios.FIONREAD, bytes(4)), sys.byteorder) > 0
    return False


def _read_file(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _read_input(most_bytes: int) -> str | bytes:
    try:
        with open(0, "rb", closefd=False) as file:
            data = file.read(most_bytes)
    except OSError as error:
        why = "it is closed" if error.errno == errno.EBADF else error.strerror
        raise InputError(f"cannot read standard input: {why}; give TEXT or --file") from None
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _as_typed(argument: str) -> str:
    """As UTF-8 if it is that, whatever the locale claims; else in the locale's own encoding."""
    try:
        return os.fsencode(argument).decode()
    except UnicodeError:
        return argument
