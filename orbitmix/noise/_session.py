"""What a handshake leaves: keys for sealed datagrams, and the rule for when they are erased.

    clear header | note and counter, masked | content under AES-256-GCM | tag

The note and the counter make up the nonce, so the tag covers both. The counter lets the receiver
refuse a datagram that it has seen, and the note is 56 bits for the layer above. As in QUIC's header
protection they are masked with a key stream that a sample of the ciphertext chooses, here the start
of the tag, so all that follows the header looks random.
"""

import math
from collections.abc import Callable
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from orbitmix.errors import PeerError

KEY_BYTES, NONCE_BYTES, TAG_BYTES = 32, 12, 16
SEALING_BYTES = NONCE_BYTES + TAG_BYTES
"""What sealing adds to a header and its content."""
REPLAY_WINDOW = 8192
OVERLAP_S = 5.0
"""How long a session that was replaced still opens what is under way."""
NEXT_OUT, HIGHEST_IN = range(2)
"""A session's two counters."""
_WINDOW_BITS = (1 << REPLAY_WINDOW) - 1
_COUNTER_BITS = 40  # Over ten million datagrams a second, for the longest life of a key.
_COUNTER_MASK = (1 << _COUNTER_BITS) - 1
_SAMPLE = slice(-TAG_BYTES, NONCE_BYTES - TAG_BYTES)

Listener = Callable[["Session", int, int, int], None]
"""Gets a datagram's session, counter and note, and how many counters before it were skipped."""


class Direction:
    """The keys for one way. It keeps no count."""

    __slots__ = ("_decrypt", "_encrypt", "_mask", "keys")

    def __init__(self, key: bytes, mask_key: bytes) -> None:
        self.keys = key + mask_key
        cipher = AESGCM(key)
        self._encrypt, self._decrypt = cipher.encrypt, cipher.decrypt
        self._mask = AESGCM(mask_key).encrypt  # GCM less its tag is counter mode.

    def seal(self, header: bytes, number: int, content: bytes) -> bytes:
        sealed = self._encrypt(nonce := number.to_bytes(NONCE_BYTES), content, header)
        return header + self._mask(sealed[_SAMPLE], nonce, None)[:NONCE_BYTES] + sealed

    def open(self, datagram: bytes, header_bytes: int) -> tuple[int, bytes] | None:
        """The nonce and the content, or None if these keys did not seal `datagram`."""
        body_at = header_bytes + NONCE_BYTES
        if len(datagram) < body_at + TAG_BYTES:
            return None
        nonce = self._mask(datagram[_SAMPLE], datagram[header_bytes:body_at], None)[:NONCE_BYTES]
        try:
            content = self._decrypt(nonce, datagram[body_at:], datagram[:header_bytes])
        except InvalidTag:
            return None
        return int.from_bytes(nonce), content


class Session:
    __slots__ = ("_counters", "_marked", "_missing", "inward", "made_s", "outward")

    def __init__(self, outward: Direction, inward: Direction, made_s: float) -> None:
        self.outward = outward
        self.inward = inward
        self.made_s = made_s
        self._counters: Any = [0, -1]
        # Bit i: the datagram numbered `_marked - i` has yet to come. Later ones all have.
        self._marked, self._missing = -1, 0

    @property
    def sent(self) -> int:
        """The counter of the next datagram to be sealed."""
        return int(self._counters[NEXT_OUT])

    def keep_counters_in(self, place: Any) -> None:
        """Whoever shares these two integers may seal too, and open the datagram that is next."""
        place[NEXT_OUT], place[HIGHEST_IN] = self._counters
        self._counters = place

    def age_s(self, now_s: float) -> float:
        return now_s - self.made_s

    def seal(self, header: bytes, content: bytes, note: int = 0) -> bytes:
        counter = self._counters[NEXT_OUT]
        self._counters[NEXT_OUT] = counter + 1
        return self.outward.seal(header, note << _COUNTER_BITS | counter, content)

    def open(
        self, datagram: bytes, header_bytes: int, listener: Listener | None = None
    ) -> bytes | None:
        """The content, or None if the datagram is not of this session. PeerError for a repeat.

        `listener` hears of every note and every gap in the counters, a repeat's note too.
        """
        opened = self.inward.open(datagram, header_bytes)
        if opened is None:
            return None
        nonce, content = opened
        expected = self._counters[HIGHEST_IN] + 1
        if nonce == expected:
            self._counters[HIGHEST_IN] = nonce
            return content
        note, counter = nonce >> _COUNTER_BITS, nonce & _COUNTER_MASK
        skipped = max(0, counter - expected)
        is_new = self._mark(counter)
        if listener and (note or skipped):
            listener(self, counter, note, skipped)
        if not is_new:
            raise PeerError("duplicate")
        return content

    def opened(self, counter: int) -> int:
        """Bit i: the datagram numbered `counter - i` has come, or is too old to be let in."""
        self._slide_to(self._counters[HIGHEST_IN])
        return ~(self._missing >> self._marked - counter)

    def _mark(self, counter: int) -> bool:
        """False if it has come before."""
        highest = self._counters[HIGHEST_IN]
        self._slide_to(max(highest, counter))
        if counter > highest:
            self._counters[HIGHEST_IN] = counter
            self._missing |= (1 << min(counter - highest, REPLAY_WINDOW)) - 2
        elif self._missing >> highest - counter & 1:
            self._missing ^= 1 << highest - counter
        else:
            return False
        return True

    def _slide_to(self, counter: int) -> None:
        ahead, self._marked = min(counter - self._marked, REPLAY_WINDOW), counter
        self._missing = self._missing << ahead & _WINDOW_BITS


class Sessions:
    """The session in use with one peer, and for a moment the one that it replaced."""

    __slots__ = ("_life_s", "_replaced_s", "current", "previous")

    def __init__(self, life_s: float) -> None:
        self.current: Session | None = None
        self.previous: Session | None = None
        self._life_s = life_s
        self._replaced_s = 0.0

    def switch_to(self, session: Session, now_s: float) -> None:
        self.previous, self.current, self._replaced_s = self.current, session, now_s

    def open(self, datagram: bytes, header_bytes: int) -> bytes | None:
        content = self.current.open(datagram, header_bytes) if self.current else None
        if content is None and self.previous:
            return self.previous.open(datagram, header_bytes)
        return content

    def expire(self, now_s: float) -> float:
        """Erases what has had its time, and says how long it is until the next has."""
        current_s = previous_s = math.inf
        if self.current:
            current_s = self._life_s - self.current.age_s(now_s)
        if self.previous:
            overlap_s = OVERLAP_S - (now_s - self._replaced_s)
            previous_s = min(overlap_s, self._life_s - self.previous.age_s(now_s))
        if current_s <= 0:
            self.current, current_s = None, math.inf
        if previous_s <= 0:
            self.previous, previous_s = None, math.inf
        return min(current_s, previous_s)

    def erase(self) -> None:
        self.current = self.previous = None
