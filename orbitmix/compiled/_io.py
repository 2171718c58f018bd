"""Kernels that read and write a batch of datagrams."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._batch import BATCH, Batch
from ._native import ADDRESS_BYTES, CallBuffers, monotonic_s, poll, receive, send, take_received
from .jit import inlined, kernel

_USUAL_BURST = 32
_PORTS, _FILES = 1 << 16, 1 << 18
_STATE = np.dtype(
    [
        ("epoll", np.int64),
        ("behind_s", np.float64),  # How far the system's clock is ahead of ours.
        ("empty_s", np.float64),  # When the sockets were last found empty.
        ("drops", np.int64),  # By full buffers, and not yet counted.
        ("crowded", np.bool_),  # The last read may have left some datagrams.
    ],
    align=True,
)
_PORT = np.dtype([("file", np.int32), ("drops", np.uint32)])


class SocketSet(NamedTuple):
    """A core's sockets, as kernels know them."""

    buffers: CallBuffers
    ports: NDArray[Any]
    peers: NDArray[np.uint8]
    """Each one's socket address, or zeros while that is not known."""
    port_of: NDArray[np.int32]
    """By file descriptor."""
    state: NDArray[Any]

    @staticmethod
    def reading_into(batch: Batch, epoll: int) -> "SocketSet":
        (state := np.zeros(1, _STATE))["epoll"] = epoll
        return SocketSet(
            CallBuffers.around(batch.data),
            ports=np.zeros(_PORTS, _PORT),
            peers=np.zeros((_PORTS, ADDRESS_BYTES), np.uint8),
            port_of=np.zeros(_FILES, np.int32),
            state=state,
        )


SOCKETS = SocketSet.reading_into(BATCH, 0)
"""An example, for its type."""


@inlined
def read(sockets: SocketSet, batch: Batch, offset_s: float) -> int:
    """Fills the batch, and gives its size. Our time is `offset_s` ahead of the monotonic clock."""
    buffers, state, count = sockets.buffers, sockets.state[0], 0
    began_s, ready = monotonic_s(buffers) + offset_s, poll(buffers, state.epoll)
    state.crowded = ready == len(buffers.events)
    for turn in range(ready):  # Each leaves room for those after it.
        file, free = buffers.events[turn].file, len(batch.envelopes) - count
        share = max(free // (ready - turn), min(free - (ready - turn - 1), _USUAL_BURST))
        found = receive(buffers, file, count, share)
        state.crowded |= found == share
        for _ in range(found):
            _note_arrival(sockets, batch, count, sockets.port_of[file])
            count += 1
    now_s = monotonic_s(buffers) + offset_s
    for envelope in batch.envelopes[:count]:
        if not state.empty_s <= envelope.arrived_s <= now_s:  # The kernel's clock can step.
            envelope.arrived_s = now_s
    if not ready:
        state.empty_s = began_s
    return count


@inlined
def _note_arrival(sockets: SocketSet, batch: Batch, at: int, port: int) -> None:
    size, arrived_s, drops = take_received(sockets.buffers, at)
    envelope, state = batch.envelopes[at], sockets.state[0]
    envelope.port, envelope.size, envelope.waiting = port, size, True
    envelope.arrived_s = arrived_s - state.behind_s
    if drops >= 0:
        state.drops += np.uint32(drops - sockets.ports[port].drops)
        sockets.ports[port].drops = drops


@inlined
def write(sockets: SocketSet, batch: Batch, count: int) -> int:
    """Sends the batch. Gives the number that are left in it, with no address or after an error."""
    left = 0
    for at in range(count):
        envelope = batch.envelopes[at]
        file, to = sockets.ports[envelope.port].file, sockets.peers[envelope.peer]
        if to[0] and send(file, batch.data[at, : envelope.size], to):
            envelope.waiting = False
        else:
            left += 1
    return left


@kernel(SOCKETS, BATCH, 0.0)
def read_now(sockets: SocketSet, batch: Batch, now_s: float) -> int:
    return read(sockets, batch, now_s - monotonic_s(sockets.buffers))


@kernel(SOCKETS, BATCH, 0)
def write_now(sockets: SocketSet, batch: Batch, count: int) -> int:
    return write(sockets, batch, count)
