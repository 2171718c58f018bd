"""Hands out a message's coded chunks, and keeps account of what each stripe still lacks."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from orbitmix.packet import erasure
from orbitmix.settings import Fec

from ._payloads import Receipt
from ._stripes import Stripes, chunks_to_send


class Coded(NamedTuple):
    stripe: int
    chunk: int
    data: bytes


@dataclass(slots=True)
class Stripe:
    missing: int
    due: bool = True
    """Chunks of it are yet to be sent."""
    next_chunk: int = 0
    """A repair always sends chunks that were not sent before."""
    arrives_s: float = -math.inf
    """When all its chunks so far should be where they were sent."""
    last_parked: int = 0
    """The number on its latest parked chunk; 0 if none of this pass was parked."""


class Coder:
    def __init__(self, shape: Stripes, fec: Fec, read: Callable[[int, int], bytes]) -> None:
        self.shape = shape
        self.stripes = [Stripe(shape.k) for _ in range(shape.count)]
        self.ready_bytes = shape.size
        """How much of the message can be read yet."""
        self._fec = fec
        self._read = read
        self._due = deque(range(shape.count))
        self._data: list[bytes] = []
        self._owed = 0  # Chunks of the first stripe that is due, once it is begun.
        self.sent_of_stripe = 0
        """Chunks sent of that stripe; 0 between stripes."""

    @property
    def has_chunks(self) -> bool:
        return bool(self._due)

    @property
    def is_ready(self) -> bool:
        """Whether it has a chunk whose stripe can be read."""
        if not self._due:
            return False
        return (
            min((self._due[0] + 1) * self.shape.stripe_bytes, self.shape.size) <= self.ready_bytes
        )

    @property
    def progress(self) -> float:
        missing = sum(stripe.missing for stripe in self.stripes)
        return 1 - missing / (self.shape.k * self.shape.count)

    def next(self, arrival: float, arrives_s: float, parked: int = 0) -> Coded:
        """The next chunk, which will be there by `arrives_s`; if it is parked, under a number."""
        number = self._due[0]
        stripe = self.stripes[number]
        if not self._owed:
            self._data, stripe.last_parked = self._cut(number), 0
            self._owed = chunks_to_send(self._fec, max(1, stripe.missing), arrival)
        coded = Coded(number, stripe.next_chunk, erasure.encode(self._data, stripe.next_chunk))
        stripe.next_chunk = (stripe.next_chunk + 1) % erasure.MAX_CHUNKS
        stripe.arrives_s = max(stripe.arrives_s, arrives_s)
        stripe.last_parked = parked or stripe.last_parked
        self._owed -= 1
        self.sent_of_stripe = self.sent_of_stripe + 1 if self._owed else 0
        if not self._owed:
            stripe.due, self._data = False, []
            self._due.popleft()
        return coded

    def shortfall(self, receipt: Receipt) -> list[int]:
        """Takes a receipt's word, and gives the stripes that were sent and are still short."""
        missing, short = dict(receipt.missing), []
        for number, stripe in enumerate(self.stripes[: receipt.covered]):
            stripe.missing = min(missing.get(number, 0), self.shape.k)
            if stripe.missing and not stripe.due:
                short.append(number)
            elif not stripe.missing and not (self._owed and number == self._due[0]):
                stripe.due = False
        self._due = deque(number for number in self._due if self.stripes[number].due)
        return short

    def repair(self, number: int) -> None:
        """It goes before later stripes, since the far end can pass nothing on beyond a gap."""
        self.stripes[number].due = True
        insort(self._due, number, lo=1 if self._owed else 0)

    def _cut(self, number: int) -> list[bytes]:
        shape = self.shape
        data = self._read(number * shape.stripe_bytes, shape.stripe_bytes)
        data = data.ljust(shape.stripe_bytes, b"\0")
        return [data[at : at + shape.chunk_bytes] for at in range(0, len(data), shape.chunk_bytes)]
