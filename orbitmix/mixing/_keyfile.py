"""One key epoch's secret keys and the replay tags seen under them, in one mapped file.

Keys and tags share a file so that no tag can be forgotten while its key lives. A tag is in the
page cache before its packet goes on, which survives `kill -9` at no cost; it may not survive a
power cut, so a file from before the machine started is never used.
"""

import mmap
import os
import struct
import sys
from pathlib import Path

import psutil

from orbitmix.packet import new_secret
from orbitmix.storage import StorageError, sync, write_whole

from .replays import TAG_BYTES, SeenTags

_MAGIC = b"omixkey1"
_HEADER = struct.Struct("=8sdQQ")  # Magic, boot time, keys, room for tags.
_KEY_BYTES = 32
_SAME_BOOT_S = 10.0  # The boot time moves a little when the clock is adjusted.


class KeyFile:
    def __init__(self, path: Path, keys: int, tags: int) -> None:
        self._path = path
        if not _usable(path, keys):
            _create(path, keys, tags)
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)
        self.generation = max(0, int(_HEADER.unpack_from(self._map)[1]))
        """When the machine started, which tells these keys from those of before a reboot."""
        self._keys_end = _HEADER.size + keys * _KEY_BYTES
        self.seen = SeenTags(memoryview(self._map)[self._keys_end :])

    def secrets(self) -> list[bytes]:
        starts = range(_HEADER.size, self._keys_end, _KEY_BYTES)
        return [self._map[start : start + _KEY_BYTES] for start in starts]

    def close(self) -> None:
        self.seen.close()
        self._map.close()

    def erase(self) -> None:
        self.close()
        erase(self._path)


def erase(path: Path) -> None:
    with path.open("r+b") as file:
        header = file.read(_HEADER.size)
        keys = _HEADER.unpack(header)[2] if len(header) == _HEADER.size else 0
        file.seek(0)
        file.write(bytes(min(_HEADER.size + keys * _KEY_BYTES, path.stat().st_size)))
        file.flush()
        sync(file.fileno())
    path.unlink()


def _create(path: Path, keys: int, tags: int) -> None:
    """Claims the room for tags at once: touching a hole in a mapped file on a full disk is fatal.

    Every daemon does this at the same moment, so where it can it writes no zeros.
    """
    header = _HEADER.pack(_MAGIC, psutil.boot_time(), keys, tags)
    write_whole(path, header + b"".join(new_secret() for _ in range(keys)))
    try:
        with path.open("ab") as file:
            if sys.platform == "linux":
                os.posix_fallocate(file.fileno(), file.tell(), tags * TAG_BYTES)
            else:
                file.write(bytes(tags * TAG_BYTES))
    except OSError as error:
        path.unlink()
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def _usable(path: Path, keys: int) -> bool:
    if not path.exists():
        return False
    with path.open("rb") as file:
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    magic, boot_s, count, tags = _HEADER.unpack(header)
    size = _HEADER.size + keys * _KEY_BYTES + tags * TAG_BYTES
    same_boot = abs(boot_s - psutil.boot_time()) < _SAME_BOOT_S
    if (magic, count, size) == (_MAGIC, keys, path.stat().st_size) and same_boot:
        return True
    erase(path)
    return False
