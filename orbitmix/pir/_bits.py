"""Numbers of 8 to 56 bits, packed without gaps, least significant bit first."""

import numpy as np
from numpy.typing import NDArray

_WORD_BYTES = 8


def _group(bits: int) -> int:
    """The fewest numbers that fill a whole number of bytes, and at least a word."""
    return next(n for n in (2, 4, 8) if n * bits % 8 == 0 and n * bits >= 8 * _WORD_BYTES)


def _words(buffer: NDArray[np.uint8], bits: int, place: int) -> NDArray[np.uint64]:
    """A view of the unaligned word in which each group's `place`-th number starts."""
    stride = _group(bits) * bits // 8
    groups = (len(buffer) - _WORD_BYTES) // stride
    return np.ndarray((groups,), "<u8", buffer, offset=place * bits // 8, strides=(stride,))


def pack(numbers: NDArray[np.uint64], bits: int) -> bytes:
    """The low `bits` bits of each of `numbers`, whose count is a multiple of eight."""
    groups = numbers.reshape(-1, _group(bits)) & np.uint64((1 << bits) - 1)
    buffer = np.zeros(groups.size * bits // 8 + _WORD_BYTES, np.uint8)
    for place, column in enumerate(groups.T):
        words = _words(buffer, bits, place)
        words |= column << np.uint64(place * bits % 8)
    return buffer[:-_WORD_BYTES].tobytes()


def unpack(data: bytes, bits: int) -> NDArray[np.uint64]:
    """The inverse of `pack`."""
    buffer = np.frombuffer(data + bytes(_WORD_BYTES), np.uint8)
    numbers = np.empty(len(data) * 8 // bits, np.uint64)
    for place, column in enumerate(numbers.reshape(-1, _group(bits)).T):
        column[:] = _words(buffer, bits, place) >> np.uint64(place * bits % 8)
    numbers &= np.uint64((1 << bits) - 1)
    return numbers
