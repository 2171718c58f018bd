"""Limits on room that strangers share, which none of them can use to measure the others.

With a known limit, a stranger fills the room to just below it, and is refused as soon as anyone
else adds anything. So room closes at a secret level between half the limit and all of it. It opens
again only at half, and the next level is a new one, so having found it once is of no use.
"""

from hashlib import blake2b

_ALWAYS_OPEN = 0.5


class HiddenLimits:
    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self._closes_at: dict[bytes, float] = {}  # Only of rooms that were last over half full.

    def is_full(self, room: bytes, level: float, now_s: float) -> bool:
        """`level` is the share of the limit that is in use. It must leave out what is being asked
        for, or refusals would measure the room that is left."""
        if level <= _ALWAYS_OPEN:
            self._closes_at.pop(room, None)
            return False
        if level < self._closes_at.setdefault(room, self._draw(room, now_s)):
            return False
        self._closes_at[room] = _ALWAYS_OPEN
        return True

    def _draw(self, room: bytes, now_s: float) -> float:
        """From the provider's secret, so that a simulation replays."""
        draw = blake2b(room + now_s.hex().encode(), key=self._secret, person=b"orbitmix limit")
        return 1 - (1 - _ALWAYS_OPEN) * int.from_bytes(draw.digest()[:4]) / (1 << 32)
