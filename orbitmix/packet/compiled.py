"""Compiles `_onion`, over libsodium's primitives. Its results are the same."""

import inspect
from typing import Any

import numpy as np

from orbitmix.kernels import address, compiled_as, copy, kernel, sodium

from . import _onion, _primitives
from ._geometry import EPOCH_BYTES, MAC_BYTES, POINT_BYTES
from ._onion import AUTHENTIC
from ._primitives import KEY_BYTES, STREAM_NONCE
from ._steps import steps

_layers: Any = _onion  # Which here takes and gives arrays.
_blake2b = sodium("crypto_generichash_blake2b", 6)
_encrypt = sodium("crypto_aead_aes256gcm_encrypt", 9)
_multiply = sodium("crypto_scalarmult", 3)
_compare = sodium("sodium_memcmp", 3)


def _array(data: Any) -> Any:
    return np.frombuffer(data, np.uint8)


@compiled_as(_primitives.x25519)
def _x25519(scalar: Any, point: Any) -> Any:
    product = np.empty(POINT_BYTES, np.uint8)
    whole = len(scalar) == len(point) == POINT_BYTES
    usable = whole and not _multiply(address(product), address(scalar), address(point))
    return product[: POINT_BYTES * usable]


@compiled_as(_primitives.keyed_hash)
def _keyed_hash(key: Any, data: Any, size: int) -> Any:
    digest = np.empty(size, np.uint8)
    if _blake2b(address(digest), size, address(data), len(data), address(key), len(key)):
        raise ValueError("a key or a digest is too long")
    return digest


@compiled_as(_primitives.xor_stream)
def _xor_stream(key: Any, data: Any) -> Any:
    if len(key) != KEY_BYTES:
        raise ValueError("a key has the wrong length")
    sealed, nonce = np.empty(len(data) + MAC_BYTES, np.uint8), address(STREAM_NONCE)
    _encrypt(address(sealed), 0, address(data), len(data), 0, 0, 0, nonce, address(key))
    return sealed[: len(data)]


@compiled_as(_primitives.xor)
def _xor(one: Any, other: Any) -> Any:
    result = np.empty(len(one), np.uint8)
    for at in range(len(one)):
        result[at] = one[at] ^ other[at]
    return result


@compiled_as(_primitives.same)
def _same(one: Any, other: Any) -> bool:
    return len(one) == len(other) and not _compare(address(one), address(other), len(one))


@compiled_as(_primitives.join)
def _join(one: Any, other: Any) -> Any:
    both = np.empty(len(one) + len(other), np.uint8)
    copy(one, both)
    copy(other, both[len(one) :])
    return both


@compiled_as(_primitives.zeros)
def _zeros(count: int) -> Any:
    return np.zeros(count, np.uint8)


compiled_as(_array)(_array)
for _, _function in inspect.getmembers(_onion, inspect.isfunction):
    if _function.__module__ == _onion.__name__:
        compiled_as(_function)(_function)


def peel_frame(secret: Any, frame: Any, header_start: int, payload_start: int) -> Any:
    """For kernels: `peel`, with no routing unless the frame is authentic."""
    header, payload = frame[header_start:payload_start], frame[payload_start:]
    verdict, replay_tag, routing, onward, inner = _layers.peel(
        secret, frame[:EPOCH_BYTES], header, payload
    )
    return replay_tag, routing if verdict == AUTHENTIC else routing[:0], onward, inner


compiled_as(peel_frame)(peel_frame)


@kernel(b"", b"", allocates=True)
def x25519(scalar: bytes, point: bytes) -> Any:
    return _layers.x25519(_array(scalar), _array(point)).tobytes()


@kernel(b"", allocates=True)
def derive_hop_keys(shared_secret: bytes) -> Any:
    return _layers.derive_hop_keys(_array(shared_secret)).tobytes()


@kernel(b"", b"", b"", b"", b"", allocates=True)
def seal_beta(keys: bytes, fields: bytes, padding: bytes, tail: bytes, associated: bytes) -> Any:
    arrays = _array(keys), _array(fields), _array(padding), _array(tail), _array(associated)
    return _layers.seal_beta(*arrays).tobytes()


@kernel(b"", b"", b"", b"", allocates=True)
def peel(secret: bytes, associated: bytes, header: bytes, payload: bytes) -> Any:
    arrays = _array(secret), _array(associated), _array(header), _array(payload)
    verdict, replay_tag, routing, onward, inner = _layers.peel(*arrays)
    return verdict, replay_tag.tobytes(), routing.tobytes(), onward.tobytes(), inner.tobytes()


@kernel(b"", b"", allocates=True)
def add_layers(keys: bytes, payload: bytes) -> Any:
    return _layers.add_layers(_array(keys), _array(payload)).tobytes()


@kernel(b"", b"", allocates=True)
def lioness_encrypt(key: bytes, block: bytes) -> Any:
    return _layers.lioness_encrypt(_array(key), _array(block)).tobytes()


@kernel(b"", b"", allocates=True)
def lioness_decrypt(key: bytes, block: bytes) -> Any:
    return _layers.lioness_decrypt(_array(key), _array(block)).tobytes()


def use_compiled() -> None:
    """From now on, in the whole process."""
    for name in list(vars(steps)):
        setattr(steps, name, globals()[name])
