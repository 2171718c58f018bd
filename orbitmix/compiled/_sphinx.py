"""Lets kernels call `onion.peel`: the same source, over libsodium's primitives and on arrays."""

import inspect
from typing import Any

import numpy as np

from orbitmix.packet import MAC_BYTES, POINT_BYTES, onion, primitives
from orbitmix.packet.primitives import STREAM_NONCE

from ._native import Bytes, blake2b, copy, gcm_seal, same, x25519
from .jit import compiled_as

peel: Any = onion.peel


@compiled_as(primitives.x25519)
def _x25519(scalar: Bytes, point: Bytes) -> Bytes:
    product = np.empty(POINT_BYTES, np.uint8)
    return product[: POINT_BYTES * x25519(scalar, point, product)]


@compiled_as(primitives.keyed_hash)
def _keyed_hash(key: Bytes, data: Bytes, size: int) -> Bytes:
    digest = np.empty(size, np.uint8)
    blake2b(key, data, digest)
    return digest


@compiled_as(primitives.xor_stream)
def _xor_stream(key: Bytes, data: Bytes) -> Bytes:
    sealed = np.empty(len(data) + MAC_BYTES, np.uint8)
    gcm_seal(key, STREAM_NONCE, data[:0], data, sealed)
    return sealed[: len(data)]


@compiled_as(primitives.xor)
def _xor(one: Bytes, other: Bytes) -> Bytes:
    result = np.empty(len(one), np.uint8)
    for at in range(len(one)):
        result[at] = one[at] ^ other[at]
    return result


@compiled_as(primitives.same)
def _same(one: Bytes, other: Bytes) -> bool:
    return same(one, other)


@compiled_as(primitives.join)
def _join(one: Bytes, other: Bytes) -> Bytes:
    both = np.empty(len(one) + len(other), np.uint8)
    copy(one, both)
    copy(other, both[len(one) :])
    return both


@compiled_as(primitives.zeros)
def _zeros(count: int) -> Bytes:
    return np.zeros(count, np.uint8)


for _, _function in inspect.getmembers(onion, inspect.isfunction):
    if _function.__module__ == onion.__name__:
        compiled_as(_function)(_function)
