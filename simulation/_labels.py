"""The truth about each packet: who made it, what it carries, and which mixes held it.

A frame's fingerprint changes at every mix, and its label goes along.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from orbitmix.delivery import Parked, Piece, SlotContent
from orbitmix.packet import fingerprint
from orbitmix.settings import Config

from ._shell import VirtualShell
from ._tables import cell

_LINGER_S = 40.0  # Longer than the resends on one link take.
_SEALED_NAME_BYTES = 16


class _Waiting(NamedTuple):
    since_s: float
    label: str
    mix: int | None = None


class Labels:
    """A `Witness`. A label is the cells `packet,origin,messages`."""

    def __init__(
        self,
        config: Config,
        shell: VirtualShell,
        satellites: Sequence[str],
        number_of: Callable[[bytes], int | None],
    ) -> None:
        self.zero_s = shell.now_s
        self.mixings: list[str] = []
        """Gets the rows of that table."""
        self.packets = self.packets_with_messages = 0
        self._geometry = config.geometry
        self._parked_s = config.settings.limits.parked_s
        self._key_life_s = 2 * config.settings.mix.key_epoch_s + config.settings.route_life_s
        self._shell = shell
        self._satellites = satellites
        self._number_of = number_of
        self._waiting: dict[bytes, _Waiting] = {}  # In a pool, or yet to reach a link.
        self._parked: dict[bytes, tuple[float, bytes]] = {}
        self.lately: dict[bytes, str] = {}
        """By fingerprint, those of the frames that were on a link since the last `forget`."""
        self._earlier: dict[bytes, str] = {}
        self._forgot_s = shell.now_s

    def of(self, mark: bytes) -> str | None:
        """For a frame that is on a link."""
        if label := self.lately.get(mark):
            return label
        waiting = self._waiting.pop(mark, None)
        if label := waiting.label if waiting else self._earlier.get(mark):
            self.lately[mark] = label
        return label

    def made(self, daemon: str, frame: bytes, inside: Sequence[object]) -> None:
        if (mark := fingerprint(self._geometry, frame)) not in self._waiting:
            label = self._new(cell(daemon), inside)
            self._waiting[mark] = _Waiting(self._shell.now_s, label)

    def mixed(self, mix: int, frame: bytes, became: bytes, arrived_s: float) -> None:
        if label := self.of(fingerprint(self._geometry, frame)):
            held = _Waiting(arrived_s, label, mix)
            self._waiting[fingerprint(self._geometry, became)] = held

    def released(self, mix: int, frame: bytes, leaves_s: float) -> None:
        mark = fingerprint(self._geometry, frame)
        held = self._waiting.pop(mark, None)
        self.lately[mark] = held.label if held else self._new(self._satellites[mix], ())
        if held:
            self._write(held, f"{leaves_s - self.zero_s:.6f}")

    def answered(self, packet: bytes, number: int, read_in: int | None) -> None:
        """No table has that."""

    def forget(self) -> None:
        """To be called every second or so. Memory then does not grow with a run's length."""
        now_s = self._shell.now_s
        if now_s - self._forgot_s >= _LINGER_S:
            self._earlier, self.lately, self._forgot_s = self.lately, {}, now_s
            _drop_before(self._parked, now_s - self._parked_s - self._key_life_s)
            for lost in _drop_before(self._waiting, now_s - self._key_life_s):
                self._write(lost, "")

    def close(self) -> None:
        for held in self._waiting.values():
            self._write(held, "")

    def _write(self, held: _Waiting, left: str) -> None:
        if held.mix is not None:
            packet, mix = held.label.partition(",")[0], self._satellites[held.mix]
            self.mixings.append(f"{packet},{mix},{held.since_s - self.zero_s:.6f},{left}\n")

    def _new(self, origin: str, inside: Sequence[object]) -> str:
        ids = filter(None, map(self._message_in, inside))
        numbers = sorted(set(filter(None, map(self._number_of, ids))))
        self.packets += 1
        self.packets_with_messages += bool(numbers)
        return f"{self.packets},{origin},{' '.join(map(str, numbers))}"

    def _message_in(self, item: object) -> bytes | None:
        match item:
            case SlotContent(request=request, chunk=(bytes(message_id), _, _)):
                if isinstance(request, Parked):  # Whoever hands it on does not know whose it is.
                    name = request.sealed[:_SEALED_NAME_BYTES]
                    self._parked[name] = self._shell.now_s, message_id
                return message_id
            case Parked(sealed=sealed) if sealed[:_SEALED_NAME_BYTES] in self._parked:
                return self._parked[sealed[:_SEALED_NAME_BYTES]][1]
            case Piece():
                return item.id
        return None


def _drop_before(entries: dict[bytes, Any], oldest_s: float) -> list[Any]:
    """Each entry begins with its time."""
    old = [key for key, entry in entries.items() if entry[0] < oldest_s]
    return [entries.pop(key) for key in old]
