"""Datagrams in arrays, as they pass between sockets and a fast path with no object for each."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.transport import MAX_DATAGRAM_BYTES

_ENVELOPE = np.dtype(
    [
        ("port", np.int32),  # Ours.
        ("peer", np.int32),  # On the way out: the fast path's number for the far end.
        ("size", np.int32),
        ("waiting", np.bool_),  # Until the datagram has been dealt with.
        ("arrived_s", np.float64),
    ],
    align=True,
)


class Batch(NamedTuple):
    envelopes: NDArray[Any]
    data: NDArray[np.uint8]

    @staticmethod
    def blank(room: int) -> "Batch":
        return Batch(np.zeros(room, _ENVELOPE), np.zeros((room, MAX_DATAGRAM_BYTES), np.uint8))

    def left(self, count: int) -> list[tuple[int, int, int, bytes, float]]:
        """Those of the first `count` that are not dealt with: place, port, peer, bytes and time."""
        places = self.envelopes["waiting"][:count].nonzero()[0]
        envelopes = zip(places.tolist(), self.envelopes[places].tolist(), strict=True)
        return [
            (at, port, peer, self.data[at, :size].tobytes(), arrived_s)
            for at, (port, peer, size, _, arrived_s) in envelopes
        ]


BATCH = Batch.blank(1)
"""An example, for its type."""
