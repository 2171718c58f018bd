"""The receiving half of a stream: puts segments in order, and holds them until they are read."""

from orbitmix.errors import PeerError

from ._frames import Ack, Data


class Inflow:
    def __init__(self, window: int) -> None:
        self._window = window
        self._held: dict[int, bytes] = {}  # Only numbers within the window.
        self._unread = 0
        self._gap = 0
        self._end: int | None = None

    @property
    def complete(self) -> bool:
        """All has come, up to the end."""
        return self._end is not None and self._gap > self._end

    def add(self, segment: Data) -> None:
        if segment.number >= self._unread + self._window:
            raise PeerError("bad_segment")
        if segment.number >= self._gap and not self.complete:
            self._held.setdefault(segment.number, segment.data)
            while self._gap in self._held and not self.complete:
                if not self._held[self._gap]:
                    self._end = self._gap
                self._gap += 1

    def read(self) -> bytes | None:
        """The next piece; an empty one at the end; None if there is none now."""
        if self._unread == self._gap:
            return None
        self._unread += 1
        return self._held.pop(self._unread - 1)

    def ack(self, asks: bool) -> Ack:
        bits = sum(1 << number - self._gap for number in self._held if number > self._gap)
        beyond = bits.to_bytes((bits.bit_length() + 7) // 8, "little")
        return Ack(self._gap, beyond, self._unread + self._window, asks)
