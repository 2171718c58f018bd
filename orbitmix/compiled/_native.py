"""Every call that a kernel makes to libsodium or to Linux, and every address that it takes.

What this file gives to others takes arrays, and checks their lengths before C sees them.
"""

import ctypes
import platform
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import llvmlite.binding
import nacl._sodium
import numba
import numpy as np
from numpy.typing import NDArray

from .jit import inlined

Bytes = NDArray[np.uint8]

_numba = cast(Any, numba)


def _c_function(name: str, arguments: int, library: str | None = None) -> Callable[..., int]:
    """A function of `library`, or of libc, that takes words and gives an int."""
    found = ctypes.cast(getattr(ctypes.CDLL(library), name), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"orbitmix_{name}", found)
    signature = _numba.intc(*[_numba.intp] * arguments)
    return cast(Callable[..., int], _numba.types.ExternalFunction(f"orbitmix_{name}", signature))


def _address(typing: Any, buffer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, context.get_value_type(_numba.intp))

    return (_numba.intp(buffer), emit) if buffer.is_c_contig else None


_at: Callable[[Any], int] = _numba.extending.intrinsic(_address)
"""Where bytes or a contiguous array begin."""


# Memory.

_memmove, _memset = _c_function("memmove", 3), _c_function("memset", 3)


@inlined
def copy(source: Any, target: Bytes) -> None:
    """Bytes from one array to the start of another."""
    if len(source) > len(target):
        raise IndexError("no room to copy into")
    _memmove(_at(target), _at(source), len(source))


@inlined
def erase(array: Bytes) -> None:
    _memset(_at(array), 0, len(array))


# The libsodium that PyNaCl uses.

_KEY_BYTES, _NONCE_BYTES, _TAG_BYTES, _POINT_BYTES = 32, 12, 16, 32
_SODIUM = nacl._sodium.__file__
# Each takes: out, its length, in, its length, associated data, its
# length, nothing, nonce, key; but `_decrypt` has its nothing third.
_encrypt = _c_function("crypto_aead_aes256gcm_encrypt", 9, _SODIUM)
_decrypt = _c_function("crypto_aead_aes256gcm_decrypt", 9, _SODIUM)
_blake2b = _c_function("crypto_generichash_blake2b", 6, _SODIUM)
_multiply = _c_function("crypto_scalarmult", 3, _SODIUM)
_compare = _c_function("sodium_memcmp", 3, _SODIUM)


@inlined
def _check_gcm(key: Any, nonce: Any, plain: Any, sealed: Any) -> None:
    if len(key) != _KEY_BYTES or len(nonce) != _NONCE_BYTES:
        raise ValueError("a key or a nonce has the wrong length")
    if len(sealed) != len(plain) + _TAG_BYTES:
        raise ValueError("a ciphertext has the wrong length")


@inlined
def gcm_seal(key: Any, nonce: Any, extra: Any, plain: Any, into: Bytes) -> None:
    """AES-256-GCM. `extra` is the associated data."""
    _check_gcm(key, nonce, plain, into)
    _encrypt(_at(into), 0, _at(plain), len(plain), _at(extra), len(extra), 0, _at(nonce), _at(key))


@inlined
def gcm_open(key: Any, nonce: Any, extra: Any, sealed: Any, into: Bytes) -> bool:
    """False if it is forged."""
    _check_gcm(key, nonce, into, sealed)
    size = len(sealed)
    return not _decrypt(
        _at(into), 0, 0, _at(sealed), size, _at(extra), len(extra), _at(nonce), _at(key)
    )


@inlined
def blake2b(key: Any, data: Any, into: Bytes) -> None:
    if _blake2b(_at(into), len(into), _at(data), len(data), _at(key), len(key)):
        raise ValueError("a key or a digest has the wrong length")


@inlined
def x25519(scalar: Any, point: Any, into: Bytes) -> bool:
    """False for what is no point, or one of low order."""
    whole = len(scalar) == len(point) == len(into) == _POINT_BYTES
    return whole and not _multiply(_at(into), _at(scalar), _at(point))


@inlined
def same(one: Any, other: Any) -> bool:
    """In a time that does not show where they differ."""
    return len(one) == len(other) and not _compare(_at(one), _at(other), len(one))


# 64-bit Linux.

ADDRESS_BYTES = 28  # A sockaddr_in6. Linux takes a sockaddr_in with zeros after it.
_MONOTONIC = time.CLOCK_MONOTONIC
_DONTWAIT = int(socket.MSG_DONTWAIT)
_epoll_wait, _usleep = _c_function("epoll_wait", 4), _c_function("usleep", 1)
_clock_gettime = _c_function("clock_gettime", 2)
_recvmmsg, _sendto = _c_function("recvmmsg", 5), _c_function("sendto", 6)

# C's `struct mmsghdr`, and the two control messages that sockets are set to give.
_MESSAGE = np.dtype(
    [
        *[("name", "u8"), ("name_bytes", "u4"), ("vector", "u8"), ("vectors", "u8")],
        *[("control", "u8"), ("control_bytes", "u8"), ("flags", "u8"), ("size", "u4")],
    ],
    align=True,
)
_CONTROL = np.dtype(
    [
        *[("time_header", "u8", (2,)), ("seconds", "i8"), ("micros", "i8")],
        *[("drops_header", "u8", (2,)), ("drops", "u4")],
    ],
    align=True,
)
_CONTROL_BYTES, _TIME_BYTES = _CONTROL.itemsize, socket.CMSG_SPACE(16)
# C's `struct epoll_event`, which only x86-64 packs.
_GAP = [] if platform.machine() == "x86_64" else [("gap", "u4")]
_EVENT = np.dtype([("kinds", "u4"), *_GAP, ("file", "i4"), ("rest", "u4")], align=True)


class CallBuffers(NamedTuple):
    """What Linux writes into. It keeps alive every array whose address `messages` holds."""

    data: Bytes
    sources: Bytes
    messages: NDArray[Any]
    vectors: NDArray[np.uint64]
    controls: NDArray[Any]
    events: NDArray[Any]
    time: NDArray[np.int64]

    @staticmethod
    def around(data: Bytes) -> "CallBuffers":
        """Datagrams are read into the rows of `data`."""
        room, size = data.shape
        messages, vectors = np.zeros(room, _MESSAGE), np.full((room, 2), size, np.uint64)
        controls, sources = np.zeros(room, _CONTROL), np.zeros((room, ADDRESS_BYTES), np.uint8)
        vectors[:, 0] = _rows_at(data)
        messages["vector"], messages["vectors"] = _rows_at(vectors), 1
        messages["name"], messages["control"] = _rows_at(sources), _rows_at(controls)
        events, now = np.zeros((room + 1) // 2, _EVENT), np.zeros(2, np.int64)
        messages["name_bytes"], messages["control_bytes"] = ADDRESS_BYTES, _CONTROL_BYTES
        return CallBuffers(data, sources, messages, vectors, controls, events, now)


def _rows_at(rows: NDArray[Any]) -> NDArray[Any]:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))


@inlined
def monotonic_s(buffers: CallBuffers) -> float:
    _clock_gettime(_MONOTONIC, _at(buffers.time))
    return float(buffers.time[0] + buffers.time[1] / 1e9)


@inlined
def sleep(seconds: float) -> None:
    _usleep(int(1e6 * seconds))


@inlined
def poll(buffers: CallBuffers, epoll: int) -> int:
    """How many sockets are readable. `events` then has their files."""
    return _epoll_wait(epoll, _at(buffers.events), len(buffers.events), 0)


@inlined
def receive(buffers: CallBuffers, file: int, first: int, most: int) -> int:
    """Reads datagrams into the rows from `first` on, and gives their number, or -1 for none."""
    messages = buffers.messages[first : first + most]
    return _recvmmsg(file, _at(messages), len(messages), _DONTWAIT, 0)


@inlined
def take_received(buffers: CallBuffers, row: int) -> tuple[int, float, int]:
    """A datagram's size, its Unix time of arrival, and its socket's drops so far, or else -1."""
    message, control = buffers.messages[row], buffers.controls[row]
    drops = int(control.drops) if message.control_bytes > _TIME_BYTES else -1
    message.name_bytes, message.control_bytes = ADDRESS_BYTES, _CONTROL_BYTES
    return int(message.size), control.seconds + control.micros / 1e6, drops


@inlined
def send(file: int, data: Bytes, address: Bytes) -> bool:
    return _sendto(file, _at(data), len(data), 0, _at(address), len(address)) >= 0
