"""The primitives that `onion` is built from. A busy mixnode binds the same ones to libsodium."""

from hashlib import blake2b
from hmac import compare_digest

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from nacl.bindings import crypto_scalarmult
from nacl.exceptions import CryptoError

from ._geometry import MAC_BYTES, POINT_BYTES

KEY_BYTES = 32
STREAM_NONCE = bytes(12)  # Every stream key is used for one stream only.


def x25519(scalar: bytes, point: bytes) -> bytes:
    """Empty for what is no point, or one of low order, whose product everybody knows."""
    if len(scalar) != POINT_BYTES or len(point) != POINT_BYTES:  # The binding does not look.
        return b""
    try:
        return crypto_scalarmult(scalar, point)
    except CryptoError:
        return b""


def keyed_hash(key: bytes, data: bytes, size: int) -> bytes:
    return blake2b(data, key=key, digest_size=size).digest()


def xor_stream(key: bytes, data: bytes) -> bytes:
    """AES-256-CTR. GCM less its tag is just that, and much the cheapest to set up from Python."""
    return AESGCM(key).encrypt(STREAM_NONCE, data, None)[:-MAC_BYTES]


def xor(one: bytes, other: bytes) -> bytes:
    return (int.from_bytes(one) ^ int.from_bytes(other)).to_bytes(len(one))


def same(one: bytes, other: bytes) -> bool:
    """In a time that does not show where they differ."""
    return compare_digest(one, other)


def join(one: bytes, other: bytes) -> bytes:
    return one + other


def zeros(count: int) -> bytes:
    return bytes(count)
