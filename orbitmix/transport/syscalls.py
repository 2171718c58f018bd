"""Kernels that read and write a batch of datagrams, on 64-bit Linux."""

import platform
import socket
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.kernels import address, c_function, inlined, kernel

from .batch import Batch

ADDRESS_BYTES = 28  # A sockaddr_in6. Linux takes a sockaddr_in with zeros after it.
_USUAL_BURST = 32
_PORTS, _FILES = 1 << 16, 1 << 18
_MONOTONIC = time.CLOCK_MONOTONIC
_DONTWAIT = int(socket.MSG_DONTWAIT)
_epoll_wait, _usleep = c_function("epoll_wait", 4), c_function("usleep", 1)
_clock_gettime = c_function("clock_gettime", 2)
_recvmmsg, _sendto = c_function("recvmmsg", 5), c_function("sendto", 6)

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


class Wires(NamedTuple):
    """What the system calls need beside a batch."""

    messages: NDArray[Any]
    vectors: NDArray[np.uint64]
    controls: NDArray[Any]
    sources: NDArray[np.uint8]
    ports: NDArray[Any]
    peers: NDArray[np.uint8]
    """Each one's socket address, or zeros while that is not known."""
    port_of: NDArray[np.int32]
    """By file descriptor."""
    events: NDArray[Any]
    time: NDArray[np.int64]
    state: NDArray[Any]

    @staticmethod
    def into(batch: Batch, epoll: int) -> "Wires":
        room, size = batch.data.shape
        messages, vectors = np.zeros(room, _MESSAGE), np.full((room, 2), size, np.uint64)
        controls, sources = np.zeros(room, _CONTROL), np.zeros((room, ADDRESS_BYTES), np.uint8)
        vectors[:, 0] = _addresses(batch.data)
        messages["vector"], messages["vectors"] = _addresses(vectors), 1
        messages["name"], messages["control"] = _addresses(sources), _addresses(controls)
        messages["name_bytes"], messages["control_bytes"] = ADDRESS_BYTES, _CONTROL_BYTES
        (state := np.zeros(1, _STATE))["epoll"] = epoll
        return Wires(
            messages,
            vectors,
            controls,
            sources,
            ports=np.zeros(_PORTS, _PORT),
            peers=np.zeros((_PORTS, ADDRESS_BYTES), np.uint8),
            port_of=np.zeros(_FILES, np.int32),
            events=np.zeros((room + 1) // 2, _EVENT),
            time=np.zeros(2, np.int64),
            state=state,
        )


def _addresses(rows: NDArray[Any]) -> NDArray[Any]:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))


_BATCH = Batch.blank(1)
WIRES = Wires.into(_BATCH, 0)
"""An example, for its type."""


@inlined
def clock_s(wires: Wires) -> float:
    """The monotonic clock."""
    _clock_gettime(_MONOTONIC, address(wires.time))
    return float(wires.time[0] + wires.time[1] / 1e9)


@inlined
def sleep(seconds: float) -> None:
    _usleep(int(1e6 * seconds))


@inlined
def read(wires: Wires, batch: Batch, offset_s: float) -> int:
    """Fills the batch, and gives its size. Our time is `offset_s` ahead of the monotonic clock."""
    state, began_s, count = wires.state[0], clock_s(wires) + offset_s, 0
    ready = _epoll_wait(state.epoll, address(wires.events), len(wires.events), 0)
    state.crowded = ready == len(wires.events)
    for turn in range(ready):  # Each leaves room for those after it.
        file, free = wires.events[turn].file, len(wires.messages) - count
        share = max(free // (ready - turn), min(free - (ready - turn - 1), _USUAL_BURST))
        found = _recvmmsg(file, address(wires.messages[count:]), share, _DONTWAIT, 0)
        state.crowded |= found == share
        for _ in range(found):
            _note_arrival(wires, batch, count, wires.port_of[file])
            count += 1
    now_s = clock_s(wires) + offset_s
    for envelope in batch.envelopes[:count]:
        if not state.empty_s <= envelope.arrived_s <= now_s:  # The kernel's clock can step.
            envelope.arrived_s = now_s
    if not ready:
        state.empty_s = began_s
    return count


@inlined
def _note_arrival(wires: Wires, batch: Batch, at: int, port: int) -> None:
    message, control, envelope = wires.messages[at], wires.controls[at], batch.envelopes[at]
    envelope.port, envelope.size, envelope.waiting = port, message.size, True
    envelope.arrived_s = control.seconds + control.micros / 1e6 - wires.state[0].behind_s
    if message.control_bytes > _TIME_BYTES:
        wires.state[0].drops += np.uint32(control.drops - wires.ports[port].drops)
        wires.ports[port].drops = control.drops
    message.name_bytes, message.control_bytes = ADDRESS_BYTES, _CONTROL_BYTES


@inlined
def write(wires: Wires, batch: Batch, count: int) -> int:
    """Sends the batch. Gives the number that are left in it, with no address or after an error."""
    left = 0
    for at in range(count):
        envelope = batch.envelopes[at]
        file, data = wires.ports[envelope.port].file, batch.data[at, : envelope.size]
        to = wires.peers[envelope.peer]
        if to[0] and _sendto(file, address(data), len(data), 0, address(to), len(to)) >= 0:
            envelope.waiting = False
        else:
            left += 1
    return left


@kernel(WIRES, _BATCH, 0.0)
def read_now(wires: Wires, batch: Batch, now_s: float) -> int:
    return read(wires, batch, now_s - clock_s(wires))


@kernel(WIRES, _BATCH, 0)
def write_now(wires: Wires, batch: Batch, count: int) -> int:
    return write(wires, batch, count)
