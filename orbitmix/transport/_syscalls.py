"""Kernels that read and write a batch of datagrams, on 64-bit Linux."""

import socket
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.kernels import address, c_function, kernel

from .batch import Batch

ADDRESS_BYTES = 28  # A sockaddr_in6. Linux takes a sockaddr_in with zeros after it.
_USUAL_BURST = 32
_PORTS = 1 << 16
_DONTWAIT = int(socket.MSG_DONTWAIT)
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
    ready: NDArray[np.int32]
    """The ports to read from."""

    @staticmethod
    def into(batch: Batch) -> "Wires":
        room, size = batch.data.shape
        messages, vectors = np.zeros(room, _MESSAGE), np.full((room, 2), size, np.uint64)
        controls, sources = np.zeros(room, _CONTROL), np.zeros((room, ADDRESS_BYTES), np.uint8)
        vectors[:, 0] = _addresses(batch.data)
        messages["vector"], messages["vectors"] = _addresses(vectors), 1
        messages["name"], messages["control"] = _addresses(sources), _addresses(controls)
        messages["name_bytes"], messages["control_bytes"] = ADDRESS_BYTES, _CONTROL_BYTES
        ports, peers = np.zeros(_PORTS, _PORT), np.zeros((_PORTS, ADDRESS_BYTES), np.uint8)
        return Wires(messages, vectors, controls, sources, ports, peers, np.zeros(room, np.int32))


def _addresses(rows: NDArray[Any]) -> NDArray[Any]:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))


_BATCH = Batch.blank(1)
_WIRES = Wires.into(_BATCH)


@kernel(_WIRES, _BATCH, 0)
def read(wires: Wires, batch: Batch, ready: int) -> tuple[int, int, bool]:
    """Fills the batch from so many ready ports. Each leaves room for those after it.

    Gives the number of datagrams, the number that full buffers have dropped since last time, and
    whether a port may hold more.
    """
    count, drops, more = 0, 0, False
    for turn in range(ready):
        port, free = wires.ports[wires.ready[turn]], len(wires.messages) - count
        share = max(free // (ready - turn), min(free - (ready - turn - 1), _USUAL_BURST))
        room, full_at = wires.messages[count : count + share], count + share
        for _ in range(_recvmmsg(port.file, address(room), len(room), _DONTWAIT, 0)):
            message, control = wires.messages[count], wires.controls[count]
            envelope = batch.envelopes[count]
            envelope.port, envelope.size, envelope.waiting = wires.ready[turn], message.size, True
            envelope.arrived_s = control.seconds + control.micros / 1e6
            if message.control_bytes > _TIME_BYTES:
                drops += int(np.uint32(control.drops - port.drops))
                port.drops = control.drops
            message.name_bytes, message.control_bytes = ADDRESS_BYTES, _CONTROL_BYTES
            count += 1
        more |= count == full_at
    return count, drops, more


@kernel(_BATCH, 0, 0.0, 0.0, 0.0)
def correct_times(batch: Batch, count: int, behind_s: float, since_s: float, now_s: float) -> None:
    """From the system's clock, which can step, to ours."""
    for envelope in batch.envelopes[:count]:
        arrived_s = envelope.arrived_s - behind_s
        envelope.arrived_s = arrived_s if since_s <= arrived_s <= now_s else now_s


@kernel(_WIRES, _BATCH, 0)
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
