"""The receiving half of a stream: puts segments in order, and holds them until they are read."""

from orbitmix.errors import PeerError

from ._frames import Ack, Data, Parity
from ._parity import Equations, data_of, picked, symbol_of

_MAX_EQUATIONS = 192


class Inflow:
    def __init__(self, window: int) -> None:
        self._window = window
        # One window at most. What has been read stays for a while, since parity may span it.
        self._symbols: dict[int, int] = {}
        self._oldest = self._unread = self._gap = 0
        self._beyond = 0  # Bit i: segment `_gap + i` has come.
        self._equations = Equations()  # A segment's bit is its number modulo the window.
        self._end: int | None = None

    @property
    def complete(self) -> bool:
        """All has come, up to the end."""
        return self._end is not None

    def add(self, segment: Data) -> None:
        number = segment.number
        if number >= self._unread + self._window:
            raise PeerError("bad_segment")
        if number >= self._gap and number not in self._symbols and not self.complete:
            self._learn(1 << number % self._window, symbol_of(segment.data))

    def repair(self, parity: Parity) -> None:
        first, span, seed, total = parity
        if not 0 < span <= self._window or first + span > self._unread + self._window:
            raise PeerError("bad_segment")
        stale = first < self._oldest or first + span <= self._gap
        if stale or self.complete or len(self._equations) >= _MAX_EQUATIONS:
            return
        unknowns, symbols = 0, self._symbols
        for number in picked(first, span, seed):
            if number in symbols:
                total ^= symbols[number]
            else:
                unknowns |= 1 << number % self._window
        self._learn(unknowns, total)

    def read(self) -> bytes | None:
        """The next piece; an empty one at the end; None if there is none now."""
        if self._unread == self._gap:
            return None
        self._unread += 1
        return data_of(self._symbols[self._unread - 1])

    def ack(self, asks: bool) -> Ack:
        return Ack(self._gap, self._beyond, self._unread + self._window, asks)

    def forget_what_was_read(self) -> None:
        self._forget(self._unread)

    def _learn(self, unknowns: int, total: int) -> None:
        for bit, symbol in self._equations.add(unknowns, total).items():
            data_of(symbol)  # Parity that does not add up breaks the stream now, and not `read`.
            ahead = (bit - self._gap) % self._window
            self._symbols[self._gap + ahead] = symbol
            self._beyond |= 1 << ahead
            self._forget(self._gap + ahead + 1 - self._window)
        while self._beyond & 1 and not self.complete:
            if self._symbols[self._gap] == symbol_of(b""):
                self._end = self._gap
            self._gap, self._beyond = self._gap + 1, self._beyond >> 1

    def _forget(self, below: int) -> None:
        while self._oldest < below:
            del self._symbols[self._oldest]
            self._oldest += 1
