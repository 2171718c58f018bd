"""The key derivation, stream cipher, MAC and wide-block cipher that Sphinx is built from."""

from hashlib import blake2b, shake_256
from struct import Struct
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ._geometry import MAC_BYTES

KEY_BYTES = 32
_NONCE = bytes(12)  # Every stream key is used for one stream only.
_HOP, _HOP_KEYS = b"orbitmix 1 hop", Struct("32s 32s 32s 32s 16s")
_LIONESS, _ROUND_KEYS = b"orbitmix 1 lioness", Struct("32s 32s 32s 32s")
_number = int.from_bytes


class HopKeys(NamedTuple):
    """All that a hop and the sender derive from the secret that they share."""

    stream: bytes
    mac: bytes
    blinding: bytes
    payload: bytes
    replay_tag: bytes


def derive_hop_keys(shared_secret: bytes) -> HopKeys:
    return HopKeys._make(_HOP_KEYS.unpack(shake_256(_HOP + shared_secret).digest(_HOP_KEYS.size)))


def xor_stream(key: bytes, data: bytes) -> bytes:
    """AES-256-CTR. GCM less its tag is just that, and much the cheapest to set up from Python."""
    return AESGCM(key).encrypt(_NONCE, data, None)[:-MAC_BYTES]


def mac(key: bytes, data: bytes) -> bytes:
    return blake2b(data, key=key, digest_size=MAC_BYTES).digest()


def lioness_encrypt(key: bytes, block: bytes) -> bytes:
    """Lioness (Anderson and Biham, 1996): a change to any bit turns the whole block to noise."""
    k1, k2, k3, k4 = _ROUND_KEYS.unpack(shake_256(_LIONESS + key).digest(_ROUND_KEYS.size))
    left, right = _number(block[:KEY_BYTES]), block[KEY_BYTES:]
    right = xor_stream((left ^ _number(k1)).to_bytes(KEY_BYTES), right)
    left ^= _number(blake2b(right, key=k2, digest_size=KEY_BYTES).digest())
    right = xor_stream((left ^ _number(k3)).to_bytes(KEY_BYTES), right)
    left ^= _number(blake2b(right, key=k4, digest_size=KEY_BYTES).digest())
    return left.to_bytes(KEY_BYTES) + right


def lioness_decrypt(key: bytes, block: bytes) -> bytes:
    k1, k2, k3, k4 = _ROUND_KEYS.unpack(shake_256(_LIONESS + key).digest(_ROUND_KEYS.size))
    left, right = _number(block[:KEY_BYTES]), block[KEY_BYTES:]
    left ^= _number(blake2b(right, key=k4, digest_size=KEY_BYTES).digest())
    right = xor_stream((left ^ _number(k3)).to_bytes(KEY_BYTES), right)
    left ^= _number(blake2b(right, key=k2, digest_size=KEY_BYTES).digest())
    right = xor_stream((left ^ _number(k1)).to_bytes(KEY_BYTES), right)
    return left.to_bytes(KEY_BYTES) + right
