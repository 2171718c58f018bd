"""A systematic Reed-Solomon code: any k of its chunks rebuild the k that hold the data.

Chunks 0 to k - 1 are the data and the rest are parity. All of them belong to one code of length
256, so the two ends need agree only on k, and a resend can always be a chunk not sent before.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from orbitmix.errors import PeerError

from ._interpolation import interpolate

try:
    import zfec
except ImportError:  # It is installed only where it has a wheel. The chunks are the same without.
    zfec = None

MAX_CHUNKS = 256
_CACHED_CODERS = 64


def encode(data_chunks: Sequence[bytes], index: int) -> bytes:
    """Chunk number `index` of the code over `data_chunks`, which have one length."""
    k = len(data_chunks)
    if not 1 <= k <= MAX_CHUNKS or len(set(map(len, data_chunks))) != 1:
        raise ValueError(f"a stripe has 1 to {MAX_CHUNKS} data chunks of one length")
    if not 0 <= index < MAX_CHUNKS:
        raise ValueError(f"a chunk's index is from 0 to {MAX_CHUNKS - 1}, not {index}")
    if index < k:
        return data_chunks[index]
    if zfec is None:
        return interpolate(data_chunks, tuple(range(k)), index)
    parity: bytes = _encoder(k).encode(tuple(data_chunks), (index,))[0]
    return parity


def decode(k: int, chunks: Mapping[int, bytes]) -> bytes:
    """The data chunks, joined, from any k or more chunks by index.

    Chunks and their numbers come from the network, so PeerError if they cannot be one stripe.
    """
    indices = sorted(chunks)[:k]  # Data chunks first: they need no arithmetic.
    if not 1 <= k <= len(indices) or indices[0] < 0 or indices[-1] >= MAX_CHUNKS:
        raise PeerError("bad_stripe")
    chosen = [chunks[index] for index in indices]
    if len(set(map(len, chosen))) != 1:
        raise PeerError("bad_stripe")
    if indices[-1] < k:
        return b"".join(chosen)
    if zfec is None:
        return b"".join(interpolate(chosen, tuple(indices), index) for index in range(k))
    return b"".join(_decoder(k).decode(chosen, indices))


@lru_cache(_CACHED_CODERS)
def _encoder(k: int) -> Any:
    return zfec.Encoder(k, MAX_CHUNKS)


@lru_cache(_CACHED_CODERS)
def _decoder(k: int) -> Any:
    return zfec.Decoder(k, MAX_CHUNKS)
