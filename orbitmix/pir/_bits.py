"""Numbers of 8 to 56 bits, packed without gaps, least significant bit first."""

import numpy as np
from numpy.typing import NDArray

_GROUP = 8  # This many numbers fill a whole number of bytes, whatever their width.
_WORD_BYTES = 8


def _words(buffer: NDArray[np.uint8], bits: int, place: int) -> NDArray[np.uint64]:
    """A view of the unaligned word in which each group's `place`-th number starts."""
    groups = (len(buffer) - _WORD_BYTES) // bits
    return np.ndarray((groups,), "<u8", buffer, offset=place * bits // 8, strides=(bits,))


def pack(numbers: NDArray[np.uint64], bits: int) -> bytes:
    """The low `bits` bits of each of `numbers`, whose count is a multiple of eight."""
    groups = numbers.reshape(-1, _GROUP) & np.uint64((1 << bits) - 1)
    buffer = np.zeros(len(groups) * bits + _WORD_BYTES, np.uint8)
    for place in range(_GROUP):
        words = _words(buffer, bits, place)
        words |= groups[:, place] << np.uint64(place * bits % 8)
    return buffer[:-_WORD_BYTES].tobytes()


def unpack(data: bytes, bits: int) -> NDArray[np.uint64]:
    """The inverse of `pack`."""
    buffer = np.frombuffer(data + bytes(_WORD_BYTES), np.uint8)
    groups = np.empty((len(data) // bits, _GROUP), np.uint64)
    for place in range(_GROUP):
        groups[:, place] = _words(buffer, bits, place) >> np.uint64(place * bits % 8)
    groups &= np.uint64((1 << bits) - 1)
    return groups.reshape(-1)
