"""A provider's part in streams: segments from cells to slots, and from packets to cells.

It keeps them in memory and promises nothing. It cannot tell one stream from another by their
segments, which bear no name but their recipient's. A hello is for a mailbox, which anyone may know.
The others are for an alias, which a user gives only to the other end of a stream. The two wait
apart, and the alias has first call on a cell, so a stranger's junk displaces no open stream.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

from orbitmix.delivery import ParkedChunk, SegmentQueues, TaskQueue
from orbitmix.protocol import SegmentsDown, SegmentsUp, alias_of
from orbitmix.settings import Config
from orbitmix.transport import pack

from ._pickups import Sought

_HELD_CELLS = 20
_MAX_HELD_BYTES = 32 << 20
_OVERHEAD_BYTES = 100  # What Python needs beside a segment, so that tiny ones fill the quota too.
_LENGTH_BYTES = 3
_SWEEP_EVERY_S = 1.0
_GONE_AFTER_S, _GONE_AFTER_CELLS = 5.0, 5


@dataclass
class _Held:
    size_bytes: int = 0
    segments: deque[bytes] = field(default_factory=deque)


@dataclass
class _Line:
    """A user whose client daemon is there."""

    heard_s: float = 0.0
    most_bytes: int = 0
    alias_seed: bytes = b""
    alias: bytes = b""
    for_alias: _Held = field(default_factory=_Held)
    for_mailbox: _Held = field(default_factory=_Held)
    sought: dict[bytes, Sought] = field(default_factory=dict)


class SegmentSwitch:
    def __init__(self, config: Config, tasks: TaskQueue) -> None:
        cell_s = 1 / config.settings.client.exchange_rate
        self._gone_after_s = _GONE_AFTER_S + _GONE_AFTER_CELLS * cell_s
        self._scheduler = tasks.scheduler
        self._queues = SegmentQueues(config, tasks)
        self._lines: dict[bytes, _Line] = {}  # By mailbox, so bounded by `limits.mailboxes`.
        self._aliases: dict[bytes, _Line] = {}
        self._seeking: dict[bytes, _Line] = {}
        self._held_bytes = 0
        self._scheduler.every(_SWEEP_EVERY_S, self._sweep)

    def from_client(self, owner: int, mailbox: bytes, up: SegmentsUp, cell_bytes: int) -> None:
        line = self._lines.get(mailbox) or self._lines.setdefault(mailbox, _Line())
        line.heard_s, line.most_bytes = self._scheduler.now_s, _HELD_CELLS * cell_bytes
        if up.alias_seed != line.alias_seed or not line.alias:
            self._aliases.pop(line.alias, None)
            line.alias_seed, alias = up.alias_seed, alias_of(up.alias_seed)
            line.alias = alias if self._aliases.setdefault(alias, line) is line else b""
        if up.parking_keys or line.sought:
            self._seek(mailbox, line, up.parking_keys)
        if up.dispatches:
            self._queues.add(owner, up.dispatches)

    def _seek(self, mailbox: bytes, line: _Line, parking_keys: list[bytes]) -> None:
        opened = partial(self._hold_parked, line)
        line.sought = {key: line.sought.get(key) or Sought(key, opened) for key in parking_keys}
        self._seeking.pop(mailbox, None)
        if line.sought:
            self._seeking[mailbox] = line

    def to_client(self, owner: int, mailbox: bytes, room_bytes: int) -> SegmentsDown | None:
        down = SegmentsDown(self._queues.backlog(owner), [])
        room_bytes -= len(pack(down))
        line = self._lines.get(mailbox)
        if line is None or room_bytes < 0:
            return None
        for held in line.for_alias, line.for_mailbox:
            while held.segments and (needed := len(held.segments[0]) + _LENGTH_BYTES) < room_bytes:
                room_bytes -= needed
                down.segments.append(held.segments.popleft())
                self._count(held, -len(down.segments[-1]) - _OVERHEAD_BYTES)
        return down

    def hold(self, to: bytes, segment: bytes) -> None:
        """Keeps a segment that has arrived until its recipient's next cell."""
        if line := self._aliases.get(to):
            held, most_bytes = line.for_alias, _MAX_HELD_BYTES
        elif line := self._lines.get(to):
            held, most_bytes = line.for_mailbox, _MAX_HELD_BYTES // 2
        else:
            self._scheduler.drop("client_not_listening")
            return
        if held.size_bytes >= line.most_bytes or self._held_bytes >= most_bytes:
            self._scheduler.drop("segment_queue_full")
        else:
            held.segments.append(segment)
            self._count(held, len(segment) + _OVERHEAD_BYTES)

    def sought(self) -> list[Sought]:
        """What users have asked to have picked up."""
        return [each for line in self._seeking.values() for each in line.sought.values()]

    def _hold_parked(self, line: _Line, parked: ParkedChunk) -> None:
        self.hold(line.alias, parked.data)

    def _count(self, held: _Held, size_bytes: int) -> None:
        held.size_bytes += size_bytes
        self._held_bytes += size_bytes

    def _sweep(self) -> None:
        for mailbox, line in list(self._lines.items()):
            if self._scheduler.now_s - line.heard_s > self._gone_after_s:
                self._held_bytes -= line.for_alias.size_bytes + line.for_mailbox.size_bytes
                del self._lines[mailbox]
                self._aliases.pop(line.alias, None)
                self._seeking.pop(mailbox, None)
