"""Gathers the mail that cells bring into parts that are worth a write.

The disk says how far each download is, so it outlasts a restart, a failed write, and another
process that fetches the same mail.
"""

from dataclasses import dataclass, field

from orbitmix.addressing import is_answer
from orbitmix.errors import PeerError
from orbitmix.protocol import Mail
from orbitmix.storage import PIECE_BYTES

from ._store import MAX_DOWNLOADS, Store


@dataclass
class _Unsaved:
    size: int
    """Of the whole message."""
    start: int
    data: bytearray = field(default_factory=bytearray)

    @property
    def end(self) -> int:
        return self.start + len(self.data)


class Downloads:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._saved: dict[bytes, tuple[int, int]] = {}
        self._unsaved: dict[bytes, _Unsaved] = {}  # Least recent first.

    def offsets(self, saved: dict[bytes, tuple[int, int]]) -> list[tuple[bytes, int]]:
        """How much we have of each, given what the disk has. Not while a write is under way."""
        self._saved = saved
        if not (saved or self._unsaved):
            return []
        self._unsaved = {
            name: each
            for name, each in self._unsaved.items()
            if each.start == self._saved_bytes(name, each.size)
        }
        offsets = {name: saved_bytes for name, (_, saved_bytes) in self._saved.items()}
        return list((offsets | {name: each.end for name, each in self._unsaved.items()}).items())

    def add(self, mail: Mail) -> Mail | None:
        """Gives what is now to be written, if anything."""
        name, size = mail.name, mail.size
        unsaved = self._unsaved.pop(name, None)
        if unsaved is None or unsaved.size != size:
            unsaved = _Unsaved(size, self._saved_bytes(name, size))
        if mail.offset == unsaved.end:
            unsaved.data += mail.data[: size - unsaved.end]
        if unsaved.end < size and size > self._store.room_bytes(is_answer(name)):
            raise PeerError("mail_too_large")
        if unsaved.end == size or len(unsaved.data) >= PIECE_BYTES:
            return Mail(name, size, unsaved.start, bytes(unsaved.data))
        self._unsaved[name] = unsaved
        if len(self._unsaved) > MAX_DOWNLOADS:
            del self._unsaved[next(iter(self._unsaved))]
        return None

    def _saved_bytes(self, name: bytes, size: int) -> int:
        saved_size, saved_bytes = self._saved.get(name, (size, 0))
        return saved_bytes if saved_size == size else 0
