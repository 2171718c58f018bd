"""What a handshake leaves: keys for sealed datagrams, and the rule for when they are erased.

    clear header | note and counter, masked | content under AES-256-GCM | tag

The note and the counter make up the nonce, so the tag covers both. The counter lets the receiver
refuse a datagram that it has seen, and the note is 56 bits for the layer above. As in QUIC's header
protection they are masked with the encryption of a sample of the ciphertext, here the tag, so all
that follows the header looks random.
"""

import math
from collections.abc import Callable

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from orbitmix.errors import PeerError

NONCE_BYTES, TAG_BYTES = 12, 16
SEALING_BYTES = NONCE_BYTES + TAG_BYTES
"""What sealing adds to a header and its content."""
REPLAY_WINDOW = 8192
OVERLAP_S = 5.0
"""How long a session that was replaced still opens what is under way."""
_WINDOW_BITS = (1 << REPLAY_WINDOW) - 1
_COUNTER_BITS = 40  # Over ten million datagrams a second, for the longest life of a key.
_COUNTER_MASK = (1 << _COUNTER_BITS) - 1
_SPARE_BITS = 8 * (TAG_BYTES - NONCE_BYTES)  # A mask is the start of a block.
_TAG = slice(-TAG_BYTES, None)
_number = int.from_bytes  # Looked up once: every packet switched needs it three times.

Listener = Callable[["Session", int, int, int], None]
"""Gets a datagram's session, counter and note, and how many counters before it were skipped."""


class Direction:
    """The keys for one way. It keeps no count."""

    __slots__ = ("_decrypt", "_encrypt", "_mask")

    def __init__(self, key: bytes, mask_key: bytes) -> None:
        cipher = AESGCM(key)
        self._encrypt, self._decrypt = cipher.encrypt, cipher.decrypt
        self._mask = Cipher(algorithms.AES(mask_key), modes.ECB()).encryptor().update

    def seal(self, header: bytes, nonce: int, content: bytes) -> bytes:
        sealed = self._encrypt(nonce.to_bytes(NONCE_BYTES), content, header)
        masked = nonce ^ _number(self._mask(sealed[_TAG])) >> _SPARE_BITS
        return header + masked.to_bytes(NONCE_BYTES) + sealed

    def open(self, datagram: bytes, header_bytes: int) -> tuple[int, bytes] | None:
        """The nonce and the content, or None if these keys did not seal `datagram`."""
        body_at = header_bytes + NONCE_BYTES
        if len(datagram) < body_at + TAG_BYTES:  # Part of a block would stay in the mask's cipher.
            return None
        mask = _number(self._mask(datagram[_TAG])) >> _SPARE_BITS
        nonce, header = _number(datagram[header_bytes:body_at]) ^ mask, datagram[:header_bytes]
        try:
            return nonce, self._decrypt(nonce.to_bytes(NONCE_BYTES), datagram[body_at:], header)
        except InvalidTag:
            return None


class Session:
    __slots__ = ("highest", "inward", "made_s", "missing", "outward", "sent")

    def __init__(self, outward: Direction, inward: Direction, made_s: float) -> None:
        self.outward = outward
        self.inward = inward
        self.made_s = made_s
        self.sent = 0
        """The counter of the next datagram to be sealed."""
        self.highest = -1
        """The highest counter opened."""
        self.missing = 0
        """Bit i: the datagram numbered `highest - i` has yet to come."""

    def age_s(self, now_s: float) -> float:
        return now_s - self.made_s

    def seal(self, header: bytes, content: bytes, note: int = 0) -> bytes:
        counter = self.sent
        self.sent = counter + 1
        nonce = note << _COUNTER_BITS | counter if note else counter
        return self.outward.seal(header, nonce, content)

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
        if nonce == self.highest + 1 and not self.missing:
            self.highest = nonce
            return content
        note, counter = nonce >> _COUNTER_BITS, nonce & _COUNTER_MASK
        skipped = max(0, counter - self.highest - 1)
        is_new = self._mark(counter)
        if listener and (note or skipped):
            listener(self, counter, note, skipped)
        if not is_new:
            raise PeerError("duplicate")
        return content

    def opened(self, counter: int) -> int:
        """Bit i: the datagram numbered `counter - i` has come, or is too old to be let in."""
        return ~(self.missing >> self.highest - counter)

    def _mark(self, counter: int) -> bool:
        """False if it has come before."""
        ahead = counter - self.highest
        if ahead > 0:
            self.highest, ahead = counter, min(ahead, REPLAY_WINDOW)
            self.missing = (self.missing << ahead | (1 << ahead) - 2) & _WINDOW_BITS
        elif self.missing >> -ahead & 1:
            self.missing ^= 1 << -ahead
        else:
            return False
        return True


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
