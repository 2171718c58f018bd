"""How a message is cut into stripes of chunks, and how many coded chunks are worth sending."""

import math
from dataclasses import dataclass
from functools import lru_cache

from orbitmix.packet.erasure import MAX_CHUNKS
from orbitmix.settings import Fec

_ADAPTIVE_K = 32  # Longer stripes need less spare; shorter ones decode faster.
_STRIPE_CONFIDENCE = 0.9
_REPLY_CONFIDENCE = 0.75
_MAX_ROUND_TRIPS = 12
_MIN_ARRIVAL = 0.15  # Below this, more packets at once only lengthen the queues.


@dataclass(frozen=True)
class Stripes:
    """The shape of a message of `size` bytes: `count` stripes of `k` equal chunks."""

    size: int
    k: int
    count: int
    chunk_bytes: int

    @classmethod
    def of(cls, size: int, k: int | None, max_chunk_bytes: int) -> "Stripes":
        chunks = max(1, math.ceil(size / max_chunk_bytes))
        count = math.ceil(chunks / (k or _ADAPTIVE_K))
        k = k or math.ceil(chunks / count)
        return cls(size, k, count, max(1, math.ceil(size / (k * count))))

    @property
    def stripe_bytes(self) -> int:
        return self.k * self.chunk_bytes


def chunks_to_send(fec: Fec, missing: int, arrival: float) -> int:
    """How many coded chunks to send for a stripe that is `missing` chunks short.

    With `fec` set, in the proportion n to k. Otherwise as few as make up the stripe nine times in
    ten, when each arrives with probability `arrival`.
    """
    if fec.n is not None and fec.k is not None:
        return math.ceil(missing * fec.n / fec.k)
    return _enough(missing, round(max(arrival, _MIN_ARRIVAL), 2), _STRIPE_CONFIDENCE)


def round_trips_to_make(arrival: float) -> int:
    """How many round trips make it likely that one of them is completed."""
    round_trip = round(max(arrival, _MIN_ARRIVAL) ** 2, 2)
    return min(_enough(1, round_trip, _REPLY_CONFIDENCE), _MAX_ROUND_TRIPS)


@lru_cache(maxsize=4096)
def _enough(wanted: int, arrival: float, confidence: float) -> int:
    for sent in range(wanted, MAX_CHUNKS):
        too_few = sum(
            math.comb(sent, got) * arrival**got * (1 - arrival) ** (sent - got)
            for got in range(wanted)
        )
        if 1 - too_few >= confidence:
            return sent
    return MAX_CHUNKS
