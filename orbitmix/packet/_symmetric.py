"""The key derivation, stream cipher, MAC and wide-block cipher that Sphinx is built from."""

from hashlib import blake2b, shake_256
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ._geometry import MAC_BYTES

KEY_BYTES = 32
_NONCE = bytes(12)  # Every stream key is used for one stream only.


class HopKeys(NamedTuple):
    """All that a hop and the sender derive from the secret that they share."""

    stream: bytes
    mac: bytes
    blinding: bytes
    payload: bytes
    replay_tag: bytes


def derive_hop_keys(shared_secret: bytes) -> HopKeys:
    keys = shake_256(b"orbitmix 1 hop" + shared_secret).digest(144)
    return HopKeys(keys[:32], keys[32:64], keys[64:96], keys[96:128], keys[128:])


def xor_stream(key: bytes, data: bytes) -> bytes:
    """AES-256-CTR. GCM less its tag is just that, and much the cheapest to set up from Python."""
    return AESGCM(key).encrypt(_NONCE, data, None)[:-MAC_BYTES]


def mac(key: bytes, data: bytes) -> bytes:
    return blake2b(data, key=key, digest_size=MAC_BYTES).digest()


def lioness_encrypt(key: bytes, block: bytes) -> bytes:
    """Lioness (Anderson and Biham, 1996): a change to any bit turns the whole block to noise."""
    k1, k2, k3, k4 = _round_keys(key)
    left, right = int.from_bytes(block[:KEY_BYTES]), block[KEY_BYTES:]
    right = _stream_round(k1, left, right)
    left = _hash_round(k2, left, right)
    right = _stream_round(k3, left, right)
    left = _hash_round(k4, left, right)
    return left.to_bytes(KEY_BYTES) + right


def lioness_decrypt(key: bytes, block: bytes) -> bytes:
    k1, k2, k3, k4 = _round_keys(key)
    left, right = int.from_bytes(block[:KEY_BYTES]), block[KEY_BYTES:]
    left = _hash_round(k4, left, right)
    right = _stream_round(k3, left, right)
    left = _hash_round(k2, left, right)
    right = _stream_round(k1, left, right)
    return left.to_bytes(KEY_BYTES) + right


def _round_keys(key: bytes) -> tuple[bytes, bytes, bytes, bytes]:
    keys = shake_256(b"orbitmix 1 lioness" + key).digest(128)
    return keys[:32], keys[32:64], keys[64:96], keys[96:]


def _stream_round(key: bytes, left: int, right: bytes) -> bytes:
    return xor_stream((left ^ int.from_bytes(key)).to_bytes(KEY_BYTES), right)


def _hash_round(key: bytes, left: int, right: bytes) -> int:
    return left ^ int.from_bytes(blake2b(right, key=key, digest_size=KEY_BYTES).digest())
