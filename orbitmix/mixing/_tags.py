"""The replay tags seen under one key: a log that outlives the process, and an index that does not.

The log only grows at its end, so keeping it on disk costs a page for every 512 packets. A table on
disk would dirty a page for each.
"""

import math
import mmap
import os
from itertools import takewhile

from orbitmix.errors import PeerError

TAG_BYTES = 8
_WORD = (1 << 64) - 1
# A few tags touch every page of a table, and most logs stay far from full. So the index is a small
# table, and then larger ones as they are needed: none is ever rebuilt, which would stall packets.
_SHARES_OF_LOG = (1 / 64, 1 / 4, 1)


class SeenTags:
    def __init__(self, log: memoryview) -> None:
        """`log` holds the tags so far, and then zeros for as many as there is room for."""
        self._log = log.cast("Q")
        self._tables: list[_Table] = []
        self._count = self._indexable = 0
        for mark in takewhile(bool, self._log):
            self._index(mark)

    def admit(self, tag: bytes) -> None:
        """Records `tag`. PeerError if it was seen before, or if there is no room to remember it."""
        mark, count = int.from_bytes(tag[:TAG_BYTES]) or 1, self._count
        for table in self._tables:
            if table.slots[slot := table.slot_of(mark)]:
                raise PeerError("replay")
        if count == len(self._log):
            raise PeerError("replay_table_full")
        self._log[count] = mark
        if count < self._indexable:  # The last table has room, and we have just found where.
            table.slots[slot], self._count = mark, count + 1
        else:
            self._index(mark)

    def close(self) -> None:
        self._log.release()
        for table in self._tables:
            table.slots.release()

    def _index(self, mark: int) -> None:
        if self._count == self._indexable:
            share = _SHARES_OF_LOG[len(self._tables)]
            self._indexable = max(math.ceil(share * len(self._log)), self._count + 1)
            self._tables.append(_Table(self._indexable - self._count))
        table = self._tables[-1]
        table.slots[table.slot_of(mark)] = mark
        self._count += 1


class _Table:
    """Open-addressed, and at most half full."""

    def __init__(self, room: int) -> None:
        bits = (2 * room - 1).bit_length()
        self.slots = memoryview(mmap.mmap(-1, TAG_BYTES << bits, mmap.MAP_PRIVATE)).cast("Q")
        self._shift = 64 - bits
        self._mask = (1 << bits) - 1
        self._salt = int.from_bytes(os.urandom(8)) | 1  # Senders choose tags, but not slots.

    def slot_of(self, mark: int) -> int:
        """Where `mark` is, or else the empty slot where it belongs."""
        slots, at = self.slots, (mark * self._salt & _WORD) >> self._shift
        while (found := slots[at]) and found != mark:
            at = (at + 1) & self._mask
        return at
