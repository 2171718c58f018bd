"""Seals chunks for parking, so that any one-way slot can carry a long message.

The sender leaves a chunk at whichever provider the slot goes to, and the recipient's provider picks
it up with a round trip that was going there anyway. The two share a key for the message. From it
follow, for each provider, the name of a spot and the key that seals what is left there.

A message's chunks at one provider share a spot, so that provider can tell that they belong
together. A name for each chunk would not hide it: to get past a lost chunk, a pickup would have to
list several names at once.
"""

import hashlib
import struct
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from orbitmix.errors import PeerError

from ._payloads import SPOT_BYTES, Parked

_HEADER = struct.Struct("!IIBH")


class ParkedChunk(NamedTuple):
    number: int
    """Counts the chunks parked under one key, from 1."""
    stripe: int
    chunk: int
    data: bytes


class Spot:
    """Where one message's chunks wait at one provider."""

    def __init__(self, parking_key: bytes, provider: int) -> None:
        derived = hashlib.blake2b(provider.to_bytes(2), key=parking_key, person=b"orbitmix spot")
        self.name, self._key = derived.digest()[:SPOT_BYTES], derived.digest()[-32:]

    def seal(self, chunk: ParkedChunk, padded_bytes: int) -> Parked:
        """Padded, since a chunk's length would tell of the message's. AES-SIV needs no nonce."""
        plain = _HEADER.pack(*chunk[:3], len(chunk.data)) + chunk.data.ljust(padded_bytes, b"\0")
        return Parked(self.name, AESSIV(self._key).encrypt(plain, None))

    def open(self, parked: Parked) -> ParkedChunk:
        try:
            plain = AESSIV(self._key).decrypt(parked.sealed, None)
            number, stripe, chunk, size = _HEADER.unpack_from(plain)
        except (InvalidTag, ValueError, struct.error):
            raise PeerError("bad_parked_chunk") from None
        return ParkedChunk(number, stripe, chunk, plain[_HEADER.size :][:size])
