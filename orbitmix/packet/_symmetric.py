"""The key derivation, stream cipher, MAC and wide-block cipher that Sphinx is built from."""

import struct
from hashlib import blake2b, shake_256

import msgspec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ._geometry import MAC_BYTES

KEY_BYTES = 32
_NONCE = bytes(12)  # Every stream key is used for one stream only.
_HOP_KEYS = struct.Struct("32s 32s 32s 32s 16s")
_ROUND_KEYS = struct.Struct("32s 32s 32s 32s")
_number = int.from_bytes  # Looked up once: every packet mixed needs it five times.


class HopKeys(msgspec.Struct, frozen=True, gc=False):
    """All that a hop and the sender derive from the secret that they share."""

    stream: bytes
    mac: bytes
    blinding: bytes
    payload: bytes
    replay_tag: bytes


def derive_hop_keys(shared_secret: bytes) -> HopKeys:
    keys = shake_256(b"orbitmix 1 hop" + shared_secret).digest(_HOP_KEYS.size)
    return HopKeys(*_HOP_KEYS.unpack(keys))


def xor_stream(key: bytes, data: bytes) -> bytes:
    """AES-256-CTR. GCM less its tag is just that, and much the cheapest to set up from Python."""
    return AESGCM(key).encrypt(_NONCE, data, None)[:-MAC_BYTES]


def mac(key: bytes, data: bytes) -> bytes:
    return blake2b(data, key=key, digest_size=MAC_BYTES).digest()


def lioness_encrypt(key: bytes, block: bytes) -> bytes:
    """Lioness (Anderson and Biham, 1996): a change to any bit turns the whole block to noise."""
    k1, k2, k3, k4 = _round_keys(key)
    left, right = _number(block[:KEY_BYTES]), block[KEY_BYTES:]
    right = _stream_round(k1, left, right)
    left = _hash_round(k2, left, right)
    right = _stream_round(k3, left, right)
    left = _hash_round(k4, left, right)
    return left.to_bytes(KEY_BYTES) + right


def lioness_decrypt(key: bytes, block: bytes) -> bytes:
    k1, k2, k3, k4 = _round_keys(key)
    left, right = _number(block[:KEY_BYTES]), block[KEY_BYTES:]
    left = _hash_round(k4, left, right)
    right = _stream_round(k3, left, right)
    left = _hash_round(k2, left, right)
    right = _stream_round(k1, left, right)
    return left.to_bytes(KEY_BYTES) + right


def _round_keys(key: bytes) -> tuple[bytes, ...]:
    return _ROUND_KEYS.unpack(shake_256(b"orbitmix 1 lioness" + key).digest(_ROUND_KEYS.size))


def _stream_round(key: bytes, left: int, right: bytes) -> bytes:
    return xor_stream((left ^ _number(key)).to_bytes(KEY_BYTES), right)


def _hash_round(key: bytes, left: int, right: bytes) -> int:
    return left ^ _number(blake2b(right, key=key, digest_size=KEY_BYTES).digest())
