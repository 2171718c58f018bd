"""Collects the answers to an anonymous message, from a mailbox that knows nothing of the writer.

The writer keeps asking, in round trips that are bound there: often at first, and less as the
message ages. Each brings back one piece.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

from orbitmix.addressing import ANSWER_BYTES, closing_time_s, mail_name
from orbitmix.errors import PeerError
from orbitmix.protocol import Watch

from ._payloads import Answer, Collect, Piece
from ._queue import TaskQueue
from ._stripes import round_trips_to_make
from ._task import Filling, SendTask, Slot

_MIN_PAUSE_S = 3.0
_MAX_PAUSE_S = 120.0
_PAUSE_PER_AGE = 0.1
_IDS_REMEMBERED = 16
LAST_CALL_S = 900.0
"""Collecting goes on this long after the mailbox has closed."""

StoreAnswer = Callable[[bytes, bytes, Callable[[bool], None]], None]
"""Stores mail under its name, and then says whether it is on disk."""


class Collector(SendTask):
    def __init__(self, provider: int, watch: Watch, queue: TaskQueue, store: StoreAnswer) -> None:
        self._closes_s = closing_time_s(watch.mailbox)
        super().__init__(provider, self._closes_s + LAST_CALL_S)
        self.next_s = 0.0
        """When it asks next."""
        self._watch = watch
        self._queue = queue
        self._scheduler = queue.scheduler
        self._store = store
        self._news_s = self._closes_s - queue.settings.delivery.answer_s
        self._stored: deque[bytes] = deque(maxlen=_IDS_REMEMBERED)
        self._storing = False
        self._to_delete: bytes | None = None
        self._answer: Piece | None = None
        self._pieces: dict[int, bytes] = {}
        self._to_ask: deque[int] = deque()

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        ready = now_s >= self.next_s and not self._storing
        return ready and round_trip and far_end == self.provider

    def fill(self, slot: Slot, room_bytes: int) -> Filling:
        if not self._to_ask:
            self._to_ask.extend(self._gaps() * round_trips_to_make(slot.arrival))
        offset = self._to_ask.popleft()
        if not self._to_ask:
            pause_s = _PAUSE_PER_AGE * (slot.now_s - self._news_s)
            pause_s = min(max(pause_s, _MIN_PAUSE_S), _MAX_PAUSE_S)
            self.next_s = max(slot.answered_s, slot.now_s + self._queue.rng.uniform(0, 2 * pause_s))
        request = Collect(self._closes_s, self._watch.token, self._to_delete, offset)
        return Filling(request, self._add_piece)

    def _gaps(self) -> list[int]:
        size, step = self._answer.size if self._answer else 1, self._queue.capacity.piece_bytes
        return [at for at in range(0, size, step) if at not in self._pieces]

    def _add_piece(self, piece: Answer) -> None:
        if not isinstance(piece, Piece) or self._storing:
            return
        if piece.id in self._stored:  # It is late, or the request to delete it was lost.
            self._to_delete = piece.id
            return
        if not 0 < piece.size <= 2 * ANSWER_BYTES:
            raise PeerError("bad_piece")
        self._news_s = self._scheduler.now_s
        if self._answer is None or self._answer.id != piece.id:
            self._answer, self._pieces, self.next_s = piece, {}, self._scheduler.now_s
            self._to_ask.clear()
        if piece.offset in self._gaps():
            self._pieces[piece.offset] = piece.data
            self._to_ask = deque(at for at in self._to_ask if at != piece.offset)
        if not self._gaps():
            body = b"".join(self._pieces[at] for at in sorted(self._pieces))
            self._answer, self._pieces, self._storing = None, {}, True
            name = mail_name(piece.id, self._watch.mailbox)
            self._store(name, body, partial(self._after_storing, piece.id))

    def _after_storing(self, answer_id: bytes, stored: bool) -> None:
        self._storing, self.next_s = False, self._scheduler.now_s
        if stored:
            self._stored.append(answer_id)
            self._to_delete = answer_id
        else:  # It stays where it is, and is collected again later.
            self._scheduler.drop("answer_not_stored")
            self.next_s += _MAX_PAUSE_S / 4
