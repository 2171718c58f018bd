"""The fast path of a mixnode: compiled code switches the frames of its perfect links.

A link is in the tables while it has a session. The session's counters then live there too, so the
kernels and Python can take turns at sealing, and never use a nonce twice.
"""

from collections import deque
from collections.abc import Callable, Sequence

from orbitmix.errors import PeerError
from orbitmix.noise import Session
from orbitmix.settings import Config
from orbitmix.transport import Alarm, Scheduler
from orbitmix.transport.batch import Batch
from orbitmix.transport.syscalls import Wires

from ._forwarding import (
    LATE,
    OPENED,
    OVERDUE,
    SWITCHED,
    UNKEYED,
    Tables,
    depart_now,
    forward_now,
    hold,
)
from ._link import Link
from ._pump import pump

_LINKS_EACH = 64  # On average, for each satellite. Any more links stay with Python.
_MAX_HELD = 100_000  # Likewise.
_MAX_OPENED = 8192  # What takes about a second to mix.
_OPENED_AT_ONCE = 16
_COUNTERS = [
    *((SWITCHED, counter) for counter in ("link_received", "switched", "link_sent")),
    (LATE, "late"),
    (OVERDUE, "dropped_overdue"),
    (UNKEYED, "dropped_link_unkeyed"),
]


class LinkFastPath:
    def __init__(
        self, config: Config, scheduler: Scheduler, accept: Callable[[Link, bytes], None]
    ) -> None:
        """`accept` gets the frames that were opened and not switched."""
        self.addresses = config.roster.node_addresses()
        self._scheduler = scheduler
        self._accept = accept
        nodes, held = config.member.nodes, min(config.settings.limits.queue_packets, _MAX_HELD)
        port, rows = config.member.node_port(nodes[0]), _LINKS_EACH * len(nodes)
        self._tables = Tables.blank(config.geometry, nodes[0], port, rows, held)
        self._next_s: Sequence[float] = self._tables.next_s.data.cast("B").cast("d")
        self._free_rows = list(reversed(range(rows)))
        self._entered: dict[int, tuple[Link, Session, int]] = {}
        self._opened: deque[tuple[Link, bytes, float]] = deque()
        self._handing_up = Alarm(scheduler, self._hand_up)

    def review(self, link: Link) -> None:
        """Must hear of every change to the link's session, delay, or being up or perfect."""
        name, session = link.end.node << 16 | link.end.peer, link.end.sessions.current
        if name in self._entered and self._entered[name][1] is not session:
            self._remove(name)
        if session and name not in self._entered and self._free_rows:
            self._enter(name, link, session)
        if name in self._entered:
            row = self._tables.links[self._entered[name][2]]
            row["delay_s"] = link.delay_s
            row["takes_frames"] = link.perfect and link.down_since_s is None

    @property
    def next_s(self) -> float:
        return self._next_s[0]

    def send(self, name: int, frame: bytes, leave_s: float) -> bool:
        """False if the frame is left to Python."""
        taken = hold(self._tables, name, frame, leave_s)
        self._scheduler.counters["link_sent"] += taken
        return taken

    def forward(self, batch: Batch, count: int) -> int:
        left = forward_now(self._tables, batch, count)
        self._take_counts()
        return left

    def depart(self, batch: Batch, until_s: float) -> int:
        count = depart_now(self._tables, batch, self._scheduler.now_s, until_s)
        self._take_counts()
        return count

    def pump(self, wires: Wires, arrived: Batch, leaving: Batch, until_s: float) -> tuple[int, int]:
        left = pump(self._tables, wires, arrived, leaving, self._scheduler.now_s, until_s)
        self._take_counts()
        return left

    def _take_counts(self) -> None:
        if any(counts := self._tables.counts.tolist()):
            self._tables.counts.fill(0)
            for place, counter in _COUNTERS:
                if counts[place]:
                    self._scheduler.counters[counter] += counts[place]
            if counts[OPENED]:
                self._take_opened(counts[OPENED])

    def _take_opened(self, count: int) -> None:
        tables, scheduler = self._tables, self._scheduler
        for at, (arrived_s, name) in enumerate(tables.opened[:count].tolist()):
            if len(self._opened) < _MAX_OPENED:
                frame = tables.opened_frames[at].tobytes()
                self._opened.append((self._entered[name][0], frame, arrived_s))
            else:
                scheduler.drop("queue_full")
        tables.opened_frames[:count] = 0
        self._handing_up.set(scheduler.now_s)

    def _hand_up(self) -> None:
        """A few at a time, so that switching goes on while there is much to mix."""
        scheduler, opened = self._scheduler, self._opened
        try:
            for _ in range(min(len(opened), _OPENED_AT_ONCE)):
                link, frame, scheduler.arrived_s = opened.popleft()
                try:
                    self._accept(link, frame)
                except PeerError as error:
                    scheduler.drop(error.reason)
        finally:
            if opened:
                self._handing_up.set(scheduler.now_s)

    def _enter(self, name: int, link: Link, session: Session) -> None:
        row = self._free_rows.pop()
        entry = self._tables.links[row]
        entry["outward"] = memoryview(session.outward.keys)
        entry["inward"] = memoryview(session.inward.keys)
        if link.limit:
            link.limit.keep_bucket_in(entry["bucket"].data)
        session.keep_counters_in(entry["counters"].data)
        self._entered[name] = link, session, row
        self._tables.name(name, row)

    def _remove(self, name: int) -> None:
        link, session, row = self._entered.pop(name)
        self._tables.unname(name)
        session.keep_counters_in([0, 0])
        if link.limit:
            link.limit.keep_bucket_in([0.0] * 3)
        self._tables.links[row] = 0  # Erases the keys.
        self._free_rows.append(row)
