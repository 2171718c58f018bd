"""Collects the answers to an anonymous message, from a mailbox that knows nothing of the writer.

The far end knows every request as the writer's. So the writer asks only when a board gives the
mailbox a new mark, and until the mailbox is empty. Each request brings back one piece.

With no cover there are no boards. The writer then keeps asking: often at first, and less as the
message ages.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

from orbitmix.addressing import ANSWER_BYTES, closing_time_s, mail_name
from orbitmix.errors import PeerError
from orbitmix.protocol import Watch

from ._allowance import Allowance
from ._board import read_board
from ._payloads import Answer, Board, Collect, Piece
from ._queue import TaskQueue
from ._stripes import round_trips_to_make
from ._task import SendTask, Slot, SlotContent

_MIN_PAUSE_S = 3.0
_MAX_PAUSE_S = 120.0
_PAUSE_PER_AGE = 0.1
_IDS_REMEMBERED = 16
_ASKS_AT_ONCE = 2
_ASKS_FOR_A_PIECE = 3  # One fetches it, one may delete it, and one is to spare.
_STORE_AGAIN_S = 30.0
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
        self._far_end = provider
        self._allowance = Allowance(queue, provider, _ASKS_AT_ONCE, instalment=1)
        self._polls = not queue.settings.traffic.cover
        self._board: Board | None = None
        self._mark: int | None = None
        self._emptied_mark: int | None = None
        self._news_s = self._closes_s - queue.settings.delivery.answer_s
        self._stored: deque[bytes] = deque(maxlen=_IDS_REMEMBERED)
        self._storing = False
        self._to_delete: bytes | None = None
        self._answer: Piece | None = None
        self._pieces: dict[int, bytes] = {}
        self._to_ask: deque[int] = deque()

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        suits = round_trip and far_end == self.provider
        ready = suits and now_s >= self.next_s and not self._storing
        return ready and (self._polls or self._has_mail()) and self._allowance.is_open(now_s)

    def fill(self, slot: Slot, room_bytes: int) -> SlotContent:
        if not self._to_ask:
            self._to_ask.extend(self._gaps() * round_trips_to_make(slot.arrival))
        offset = self._to_ask.popleft()
        if not self._to_ask:
            self.next_s = max(slot.answered_s, self._next_poll_s(slot.now_s) if self._polls else 0)
        self._allowance.spend(slot)
        request = Collect(self._closes_s, self._watch.token, self._to_delete, offset)
        return SlotContent(request, partial(self._read_answer, self._mark))

    def _has_mail(self) -> bool:
        board = self._queue.boards.get(self._far_end)
        if board is not None and board is not self._board:
            self._board, mark = board, read_board(board, self._watch.mailbox)
            self._mark = self._mark if mark is None else mark
        return self._mark != self._emptied_mark

    def _next_poll_s(self, now_s: float) -> float:
        pause_s = min(max(_PAUSE_PER_AGE * (now_s - self._news_s), _MIN_PAUSE_S), _MAX_PAUSE_S)
        return now_s + self._queue.rng.uniform(0, 2 * pause_s)

    def _gaps(self) -> list[int]:
        size, step = self._answer.size if self._answer else 1, self._queue.capacity.piece_bytes
        return [at for at in range(0, size, step) if at not in self._pieces]

    def _read_answer(self, mark: int | None, answer: Answer) -> None:
        if answer is None:
            self._emptied_mark = mark
        elif isinstance(answer, Piece) and not self._storing:
            self._add_piece(answer)

    def _add_piece(self, piece: Piece) -> None:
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
            self._allowance.add(_ASKS_FOR_A_PIECE)
            self._to_ask = deque(at for at in self._to_ask if at != piece.offset)
        if not self._gaps():
            body = b"".join(self._pieces[at] for at in sorted(self._pieces))
            self._answer, self._pieces, self._storing = None, {}, True
            self._save(piece.id, body)

    def _save(self, answer_id: bytes, body: bytes) -> None:
        name = mail_name(answer_id, self._watch.mailbox)
        self._store(name, body, partial(self._after_storing, answer_id, body))

    def _after_storing(self, answer_id: bytes, body: bytes, stored: bool) -> None:
        now_s = self._scheduler.now_s
        if stored:
            self._storing, self.next_s = False, now_s
            self._stored.append(answer_id)
            self._to_delete = answer_id
        elif not self.over:  # To fetch it again would show the far end that we have no room.
            self._scheduler.drop("answer_not_stored")
            self._scheduler.at(now_s + _STORE_AGAIN_S, partial(self._save, answer_id, body))
