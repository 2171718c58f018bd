"""The replay tags seen under one key: a log that outlives the process, and an index that does not.

The log only grows at its end, so keeping it on disk costs a page for every 512 packets. A table on
disk would dirty a page for each.
"""

import math
import mmap
import os
from array import array
from itertools import takewhile
from typing import Any, NamedTuple

from orbitmix.errors import PeerError

TAG_BYTES = 8
_LOGGED, _INDEXABLE = range(2)
# A few tags touch every page of a table, and most logs stay far from full. So the index is a small
# table, and then larger ones as they are needed: none is ever rebuilt, which would stall packets.
_SHARES_OF_LOG = (1 / 64, 1 / 4, 1)


class Table(NamedTuple):
    """Open-addressed, and at most half full."""

    slots: memoryview
    shift: int
    salt: int

    @staticmethod
    def with_room(room: int) -> "Table":
        bits = (2 * room - 1).bit_length()
        slots = memoryview(mmap.mmap(-1, TAG_BYTES << bits, mmap.MAP_PRIVATE)).cast("Q")
        # Senders choose tags, but not slots. The top bit makes it unsigned in a kernel.
        return Table(slots, 64 - bits, int.from_bytes(os.urandom(8)) | 1 << 63 | 1)


class Tags(NamedTuple):
    """A tag is kept as a mark: its first bytes, as a number that is not 0."""

    log: memoryview
    counts: memoryview
    tables: tuple[Table, ...]
    """The newest last. The first stands in for those that are not needed yet."""


def slot_of(table: Table, mark: Any) -> int:
    """Where `mark` is, or else the empty slot where it belongs. Kernels compile this too."""
    slots, mask = table.slots, len(table.slots) - 1
    at: int = (mark * table.salt >> table.shift) & mask
    while slots[at] and slots[at] != mark:
        at = (at + 1) & mask
    return at


def record(tags: Tags, mark: Any) -> bool:
    """False if `mark` is 0 or was seen before, or the index is full. Kernels compile this too."""
    logged, slot = tags.counts[_LOGGED], 0
    for table in tags.tables:
        slot = slot_of(table, mark)
        if table.slots[slot]:
            return False
    if not mark or logged == tags.counts[_INDEXABLE]:
        return False
    tags.log[logged] = tags.tables[-1].slots[slot] = mark
    tags.counts[_LOGGED] = logged + 1
    return True


class SeenTags:
    def __init__(self, log: memoryview) -> None:
        """`log` holds the tags so far, and then zeros for as many as there is room for."""
        self.tags = Tags(log.cast("Q"), memoryview(array("q", [0, 0])), ())
        self._shares = list(_SHARES_OF_LOG)
        self._grow()
        for mark in takewhile(bool, self.tags.log):
            self._make_room()
            table = self.tags.tables[-1]
            table.slots[slot_of(table, mark)] = mark
            self.tags.counts[_LOGGED] += 1

    def admit(self, tag: bytes) -> None:
        """Records `tag`. PeerError if it was seen before, or if there is no room to remember it."""
        mark = int.from_bytes(tag[:TAG_BYTES]) or 1
        self._make_room()
        if not record(self.tags, mark):
            seen = any(table.slots[slot_of(table, mark)] for table in self.tags.tables)
            raise PeerError("replay" if seen else "replay_table_full")

    def close(self) -> None:
        self.tags.log.release()
        for table in self.tags.tables:
            table.slots.release()

    def _make_room(self) -> None:
        counts = self.tags.counts
        if counts[_LOGGED] == counts[_INDEXABLE] < len(self.tags.log):
            self._grow()

    def _grow(self) -> None:
        log, counts, tables = self.tags
        wanted = max(math.ceil(self._shares.pop(0) * len(log)), counts[_LOGGED] + 1)
        counts[_INDEXABLE] = min(wanted, len(log))
        table = Table.with_room(wanted - counts[_LOGGED])
        tables = (*tables[1:], table) if tables else (table,) * len(_SHARES_OF_LOG)
        self.tags = Tags(log, counts, tables)
