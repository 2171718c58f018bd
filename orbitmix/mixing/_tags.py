"""The replay tags seen under one key: a log that outlives the process, and an index that does not.

The log only grows at its end, so keeping it on disk costs a page for every 512 packets. A table on
disk would dirty a page for each.
"""

import mmap
import os
from itertools import takewhile

from orbitmix.errors import PeerError

TAG_BYTES = 8
_WORD = (1 << 64) - 1


class SeenTags:
    def __init__(self, log: memoryview) -> None:
        """`log` holds the tags so far, and then zeros for as many as there is room for."""
        self._log = log.cast("Q")
        bits = (2 * len(self._log) - 1).bit_length()
        self._shift = 64 - bits
        self._mask = (1 << bits) - 1
        self._salt = int.from_bytes(os.urandom(8)) | 1  # Senders choose tags, but not slots.
        # Open-addressed and at most half full. A mapping takes memory only as it is used.
        self._index = memoryview(mmap.mmap(-1, TAG_BYTES << bits, mmap.MAP_PRIVATE)).cast("Q")
        self._count = 0
        for mark in takewhile(bool, self._log):
            self._index[self._slot_of(mark)] = mark
            self._count += 1

    def admit(self, tag: bytes) -> None:
        """Records `tag`. PeerError if it was seen before, or if there is no room to remember it."""
        mark = int.from_bytes(tag[:TAG_BYTES]) or 1
        at = self._slot_of(mark)
        if self._index[at]:
            raise PeerError("replay")
        if self._count == len(self._log):
            raise PeerError("replay_table_full")
        self._index[at] = self._log[self._count] = mark
        self._count += 1

    def close(self) -> None:
        self._log.release()
        self._index.release()

    def _slot_of(self, mark: int) -> int:
        """Where `mark` is in the index, or else the empty slot where it belongs."""
        index, at = self._index, (mark * self._salt & _WORD) >> self._shift
        while (found := index[at]) and found != mark:
            at = (at + 1) & self._mask
        return at
