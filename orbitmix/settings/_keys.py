"""A party's one stored secret, and the keys derived from it."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from nacl.signing import SigningKey

from orbitmix.errors import InputError
from orbitmix.packet import public_key
from orbitmix.storage import read_text, write_whole

_PREFIX = "orbitmix-secret-1:"
_SEED_BYTES = 32


@dataclass(frozen=True)
class Secrets:
    seed: bytes = field(default_factory=lambda: os.urandom(_SEED_BYTES), repr=False)

    @classmethod
    def read(cls, path: Path) -> "Secrets":
        text = read_text(path, limit_bytes=1024).strip()
        try:
            seed = bytes.fromhex(text.removeprefix(_PREFIX))
        except ValueError:
            seed = b""
        if not text.startswith(_PREFIX) or len(seed) != _SEED_BYTES:
            raise InputError(f"{path} is not an orbitmix secret key")
        return cls(seed)

    def write(self, path: Path) -> None:
        write_whole(path, f"{_PREFIX}{self.seed.hex()}\n".encode())

    @property
    def control(self) -> bytes:
        """Proves who is calling or answering on a control port."""
        return self._derive("control")

    @property
    def control_key(self) -> bytes:
        return public_key(self.control)

    @property
    def signing(self) -> SigningKey:
        """Signs the directory's epoch documents."""
        return SigningKey(self._derive("signing"))

    @property
    def sealing(self) -> bytes:
        """Opens a user's messages, and proves who wrote theirs."""
        return self._derive("sealing")

    @property
    def token(self) -> bytes:
        """Collects the answers to an anonymous message."""
        return self._derive("token")

    def link(self, node: int) -> bytes:
        return self._derive(f"link {node}")

    def lot(self, key_epoch: int, node: int) -> bytes:
        """Orders satellites for a turn as mixes, in a way that nobody else can foresee."""
        return self._derive(f"lot {key_epoch} {node}")

    def _derive(self, purpose: str) -> bytes:
        return hashlib.blake2b(purpose.encode(), key=self.seed, digest_size=32).digest()
