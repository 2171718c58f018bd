"""One key epoch's secret keys and the replay tags seen under them, in one mapped file.

Keys and tags share a file so that no tag can be forgotten while its key lives. A tag is in the
page cache before its packet goes on, which survives `kill -9` at no cost; it may not survive a
power cut, so a file from before the machine started is never used.
"""

import mmap
import os
import struct
from pathlib import Path

import psutil

from orbitmix.errors import PeerError
from orbitmix.packet import new_secret
from orbitmix.storage import write_whole

_MAGIC = b"omixkey1"
_HEADER = struct.Struct("=8sdQQQ")  # Magic, boot time, keys, table bits, secret multiplier.
_KEY_BYTES = 32
_SLOT_BYTES = 8
_SAME_BOOT_S = 10.0  # The boot time moves a little when the clock is adjusted.
_WORD = (1 << 64) - 1


class KeyFile:
    def __init__(self, path: Path, keys: int, tags: int) -> None:
        self._path = path
        if not _usable(path, keys):
            bits = (2 * tags - 1).bit_length()
            salt = int.from_bytes(os.urandom(8)) | 1
            header = _HEADER.pack(_MAGIC, psutil.boot_time(), keys, bits, salt)
            secrets = b"".join(new_secret() for _ in range(keys))
            # Written out in full: touching a hole in a mapped file on a full disk is fatal.
            write_whole(path, header + secrets + bytes(_SLOT_BYTES * (1 + (1 << bits))))
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)
        _, _, _, bits, self._salt = _HEADER.unpack_from(self._map)
        self._keys_end = _HEADER.size + keys * _KEY_BYTES
        self._shift = 64 - bits
        self._size = 1 << bits
        # An open-addressed table, at most half full, with its count in an extra last slot.
        self._slots = memoryview(self._map)[self._keys_end :].cast("Q")

    def secrets(self) -> list[bytes]:
        starts = range(_HEADER.size, self._keys_end, _KEY_BYTES)
        return [self._map[start : start + _KEY_BYTES] for start in starts]

    def admit(self, tag: bytes) -> None:
        """Records `tag`. PeerError if it was seen before, or if there is no room to remember it."""
        slots, size = self._slots, self._size
        mark = int.from_bytes(tag[:_SLOT_BYTES]) or 1
        at = (mark * self._salt & _WORD) >> self._shift  # Senders choose tags, but not slots.
        while found := slots[at]:
            if found == mark:
                raise PeerError("replay")
            at = (at + 1) % size
        if 2 * slots[size] >= size:
            raise PeerError("replay_table_full")
        slots[size] += 1
        slots[at] = mark

    def close(self) -> None:
        self._slots.release()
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
        os.fsync(file.fileno())
    path.unlink()


def _usable(path: Path, keys: int) -> bool:
    if not path.exists():
        return False
    with path.open("rb") as file:
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    magic, boot_s, count, bits, _ = _HEADER.unpack(header)
    size = _HEADER.size + keys * _KEY_BYTES + _SLOT_BYTES * (1 + (1 << min(bits, 63)))
    same_boot = abs(boot_s - psutil.boot_time()) < _SAME_BOOT_S
    if (magic, count, size) == (_MAGIC, keys, path.stat().st_size) and same_boot:
        return True
    erase(path)
    return False
