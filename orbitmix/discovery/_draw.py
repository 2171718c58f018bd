"""The draw of mixes: anyone can check it, nobody can steer it, and only authorities foresee it.

A key epoch's lot is the draw key's signature on its number, and satellites are ranked by a hash of
the lot. The scheme is RSA with PKCS #1 v1.5, where a message has exactly one valid signature; an
Ed25519 signer could try many. Nothing else goes in, so leaving a node out moves nobody else's rank.
"""

import hashlib
from functools import lru_cache

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from orbitmix.errors import InputError, PeerError
from orbitmix.settings import Roster

_CONTEXT = b"orbitmix draw\0"
_KEY_BITS = 2048
_DER = serialization.Encoding.DER


def new_draw_secret() -> bytes:
    key = rsa.generate_private_key(65_537, _KEY_BITS)
    return key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def draw_key_of(secret: bytes) -> bytes:
    return _load(secret).public_key().public_bytes(_DER, serialization.PublicFormat.PKCS1)


def cast_lot(secret: bytes, roster: Roster, key_epoch: int) -> bytes:
    return _load(secret).sign(_question(roster, key_epoch), padding.PKCS1v15(), hashes.SHA256())


def check_lot(lot: bytes, roster: Roster, key_epoch: int) -> None:
    try:
        key = serialization.load_der_public_key(roster.draw_key)
        if not isinstance(key, rsa.RSAPublicKey) or 8 * len(lot) != key.key_size:
            raise PeerError("steered_draw")
        key.verify(lot, _question(roster, key_epoch), padding.PKCS1v15(), hashes.SHA256())
    except (InvalidSignature, UnsupportedAlgorithm, ValueError):
        raise PeerError("steered_draw") from None


@lru_cache(4)
def ranking(lot: bytes, satellites: int) -> tuple[int, ...]:
    """Every satellite, in the order of their turns to mix."""
    seed = hashlib.sha256(lot).digest()
    return tuple(
        sorted(range(satellites), key=lambda n: hashlib.sha256(seed + n.to_bytes(2)).digest())
    )


def _question(roster: Roster, key_epoch: int) -> bytes:
    return _CONTEXT + roster.signing_key + key_epoch.to_bytes(8)


def _load(secret: bytes) -> rsa.RSAPrivateKey:
    try:  # The key is our own, and testing its primes again would slow every start.
        key = serialization.load_der_private_key(secret, None, unsafe_skip_rsa_key_validation=True)
    except (UnsupportedAlgorithm, ValueError, TypeError):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError("this directory's secret.key holds no draw key that can be read")
    return key
