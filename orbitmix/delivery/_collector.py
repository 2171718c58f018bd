"""Collects the answers to an anonymous message, from a mailbox that knows nothing of the writer.

Reply blocks expire within a minute, so the writer keeps asking with fresh ones: often at first, and
less as the message ages. An answer comes back a piece for each block.
"""

from collections import deque
from collections.abc import Callable
from random import Random

from orbitmix.addressing import ANSWER_BYTES, closing_time_s
from orbitmix.errors import PeerError
from orbitmix.protocol import ID_BYTES, Watch
from orbitmix.settings import Settings
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler, unpack

from ._payloads import Capacity, Collect, Piece
from ._stripes import reply_blocks_to_send
from ._task import SendTask, Slot

_MIN_PAUSE_S = 3.0
_MAX_PAUSE_S = 120.0
_PAUSE_PER_AGE = 0.1
LAST_CALL_S = 900.0
"""Collecting goes on this long after the mailbox has closed."""


class Collector(SendTask):
    def __init__(
        self,
        provider: int,
        watch: Watch,
        settings: Settings,
        capacity: Capacity,
        scheduler: Scheduler,
        rng: Random,
        store: Callable[[bytes, bytes], None],
    ) -> None:
        """`store` takes an answer's id and bytes, or raises StorageError.

        The bytes begin with the mailbox's name, so that only its pseudonym's key is tried on them.
        """
        closes_s = closing_time_s(watch.mailbox)
        super().__init__(provider, closes_s + LAST_CALL_S, anonymous=True)
        self._watch = watch
        self._piece_bytes = capacity.piece_bytes
        self._scheduler = scheduler
        self._rng = rng
        self._store = store
        self._news_s = closes_s - settings.delivery.answer_s
        self._done = 0
        self._answer: Piece | None = None
        self._pieces: dict[int, bytes] = {}
        self._to_ask: deque[int] = deque()

    def compose(self, slot: Slot) -> Collect | None:
        if not self._to_ask:
            self._to_ask.extend(self._gaps() * reply_blocks_to_send(slot.arrival))
        self.avoid.clear()
        offset = self._to_ask.popleft()
        made = slot.reply_block(self._add_piece)
        if not self._to_ask:
            pause_s = _PAUSE_PER_AGE * (slot.now_s - self._news_s)
            pause_s = min(max(pause_s, _MIN_PAUSE_S), _MAX_PAUSE_S)
            self.next_s = max(
                made[1] if made else 0, slot.now_s + self._rng.uniform(0, 2 * pause_s)
            )
        if made is None:
            return None
        return Collect(self._watch.mailbox, self._watch.token, self._done, offset, made[0])

    def _gaps(self) -> list[int]:
        size = self._answer.size if self._answer else 1
        return [at for at in range(0, size, self._piece_bytes) if at not in self._pieces]

    def _add_piece(self, message: bytes) -> None:
        piece: Piece = unpack(message, Piece)
        if piece.number <= self._done:
            return
        if not 0 < piece.size <= 2 * ANSWER_BYTES or len(piece.id) != ID_BYTES:
            raise PeerError("bad_piece")
        self._news_s = self._scheduler.now_s
        if self._answer is None or self._answer.number != piece.number:
            self._answer, self._pieces, self.next_s = piece, {}, self._scheduler.now_s
            self._to_ask.clear()
        if piece.offset in self._gaps():
            self._pieces[piece.offset] = piece.data
            self._to_ask = deque(at for at in self._to_ask if at != piece.offset)
        if not self._gaps():
            body = b"".join(self._pieces[at] for at in sorted(self._pieces))
            self._answer, self._pieces = None, {}
            try:
                self._store(piece.id, self._watch.mailbox + body)
            except StorageError:  # It stays where it is, and is collected again later.
                self._scheduler.drop("answer_not_stored")
                self.next_s = self._scheduler.now_s + _MAX_PAUSE_S / 4
            else:
                self._done, self.next_s = piece.number, self._scheduler.now_s
