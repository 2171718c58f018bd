"""Files that survive a crash whole."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from orbitmix.errors import OrbitmixError


class StorageError(OrbitmixError):
    """A write failed, as on a full disk. What was stored before is unharmed."""


def cache_folder() -> Path:
    """For what can be fetched or worked out again. It may not exist yet."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orbitmix"
    except RuntimeError:  # A user with no home, whom Docker too would give the root.
        return Path("/.cache/orbitmix")


def sync(descriptor: int) -> None:
    """Waits until a file is on the disk. On macOS `fsync` gets it only into the drive's cache."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with contextlib.suppress(OSError):  # Some file systems lack it.
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


def write_whole(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replaces `path` at once: a crash leaves the old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.write(data)
            file.flush()
            sync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise StorageError(f"cannot write {path.absolute()}: {error.strerror}") from None
    finally:  # Also after Ctrl-C.
        with contextlib.suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Makes a new name outlast a power cut, on the file systems that need and allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def room_reserved(folder: Path, size: int) -> Iterator[None]:
    """Takes `size` bytes of the disk for the length of the block, for a write that follows it."""
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))
            while size > 0:
                size -= file.write(bytes(min(size, 1 << 16)))
        except OSError as error:
            raise StorageError(f"cannot write in {folder.absolute()}: {error.strerror}") from None
        yield
