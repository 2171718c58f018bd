"""A party's one stored secret, and the keys derived from it."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from nacl.signing import SigningKey

from orbitmix.errors import InputError
from orbitmix.packet import public_key
from orbitmix.storage import read_text, write_whole

_PREFIX = "orbitmix-secret-1:"
_DRAW_PREFIX = "orbitmix-draw-1:"
_SEED_BYTES = 32
_FORM = re.compile(rf"{_PREFIX}\s*([0-9a-fA-F]{{64}})(?:\s+{_DRAW_PREFIX}((?:[0-9a-f]{{2}})+))?")


@dataclass(frozen=True)
class Secrets:
    seed: bytes = field(default_factory=lambda: os.urandom(_SEED_BYTES), repr=False)
    draw: bytes = field(default=b"", repr=False)
    """The draw key, which directory authorities alone have, on a second line."""

    @classmethod
    def read(cls, path: Path) -> "Secrets":
        match = _FORM.fullmatch(read_text(path, limit_bytes=8192).strip())
        if not match:
            raise InputError(f"{path} is not an orbitmix secret key")
        return cls(bytes.fromhex(match[1]), bytes.fromhex(match[2] or ""))

    def write(self, path: Path, mode: int = 0o600) -> None:
        draw = f"{_DRAW_PREFIX}{self.draw.hex()}\n" if self.draw else ""
        write_whole(path, f"{_PREFIX}{self.seed.hex()}\n{draw}".encode(), mode)

    @property
    def control(self) -> bytes:
        """Proves who is calling or answering on a control port."""
        return self._derive("control")

    @property
    def control_key(self) -> bytes:
        return public_key(self.control)

    @property
    def signing(self) -> SigningKey:
        """Signs a node's mix keys, or an authority's documents."""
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

    def _derive(self, purpose: str) -> bytes:
        return hashlib.blake2b(purpose.encode(), key=self.seed, digest_size=32).digest()
