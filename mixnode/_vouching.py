"""A mix vouches for the packets that it hands to the next in its chain, which takes no others.

Otherwise any sender could begin a round further down the chain, let it close before the real batch
came, and so get an honest mix blamed. A frame has no room for a MAC of its own. So a mix masks
the header's MAC under a key that it shares with the next, and the header is valid only unmasked.
"""

from functools import lru_cache

from orbitmix.packet import MAC_BYTES, POINT_BYTES
from orbitmix.packet.primitives import keyed_hash, xor
from orbitmix.settings import Config

_PAIRS_KEPT = 1024


class Vouching:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._mac_start = config.geometry.header_start + POINT_BYTES
        self._key = lru_cache(_PAIRS_KEPT)(self._agree)

    def toggle(self, frame: bytes, own: int, other: int) -> bytes:
        """Puts the mask on, or takes it off."""
        start, end = self._mac_start, self._mac_start + MAC_BYTES
        alpha = frame[start - POINT_BYTES : start]
        mask = keyed_hash(self._key(own, other), b"orbitmix 2 chain" + alpha, MAC_BYTES)
        return frame[:start] + xor(frame[start:end], mask) + frame[end:]

    def _agree(self, own: int, other: int) -> bytes:
        key = self._config.static_key(self._config.secrets.link(own))
        return key.shared_with(self._config.roster.link_keys[other])
