"""The sockets of a core that has a fast path. Only what that leaves becomes Python objects."""

import select
import socket
import struct
from typing import Any

from ._clock import Clock
from ._scheduler import TICK_S, Address, FastPath, Scheduler
from ._sockets import Sockets
from ._syscalls import ADDRESS_BYTES, Wires, correct_times, read, write
from .batch import Batch

_ROOM, _MOST_READY = 256, 128


class FastSockets(Sockets):
    def __init__(self, scheduler: Scheduler, host: str, clock: Clock, fast_path: FastPath) -> None:
        self._fast_path = fast_path
        self._arrays = Batch.blank(_ROOM)
        self._wires = Wires.into(self._arrays)
        self._epoll = select.epoll()
        self._port_of: dict[int, int] = {}
        self._names_changed = 0
        self._crowded = False  # The last read may have left some datagrams.
        super().__init__(scheduler, host, clock)

    def _watch(self, port: int, sock: socket.socket) -> None:
        self._epoll.register(sock, select.EPOLLIN)
        self._port_of[sock.fileno()] = port
        self._wires.ports["file"][port] = sock.fileno()

    def fileno(self) -> int:
        return self._epoll.fileno()

    def close(self) -> None:
        self._epoll.close()
        super().close()

    def switch(self) -> bool:
        self._forward(0)
        self._depart()
        return bool(self._batch or self.scheduler.outgoing or self._crowded)

    def turn(self, patience_s: float) -> bool:
        return super().turn(patience_s) or self._crowded

    def _read(self, patience_s: float) -> None:
        self._forward(max(0, patience_s))
        while self._batch:
            self.scheduler.receive(*self._batch.popleft())

    def _flush(self) -> None:
        self._depart()
        super()._flush()

    def _forward(self, patience_s: float) -> None:
        wires, arrays, began_s = self._wires, self._arrays, self.clock.now_s()
        events = self._epoll.poll(patience_s, _MOST_READY)
        self._crowded = False
        if not events:
            self._empty_s = began_s
            return
        wires.ready[: len(events)] = [self._port_of[file] for file, _ in events]
        count, drops, more = read(wires, arrays, len(events))
        self._crowded = more or len(events) == _MOST_READY
        if drops:
            self._buffers.count_drops(drops)
        self.scheduler.now_s = now_s = self.clock.now_s()
        correct_times(arrays, count, self.clock.behind_s, self._empty_s, now_s)
        if self._fast_path.forward(arrays, count):
            for at, port, _, data, arrived_s in arrays.left(count):
                self._batch.append((port, data, self._source(wires.sources[at].data), arrived_s))

    def _depart(self) -> None:
        scheduler, fast_path, arrays = self.scheduler, self._fast_path, self._arrays
        if self._names_changed != self._resolver.changes:
            self._names_changed = self._resolver.changes
            self._wires.peers.fill(0)
        scheduler.now_s = now_s = self.clock.now_s()
        while fast_path.next_s <= now_s + TICK_S / 2:
            count = fast_path.depart(arrays, now_s + TICK_S / 2)
            if write(self._wires, arrays, count):
                for _, port, peer, data, _ in arrays.left(count):
                    self._learn(peer, fast_path.addresses[peer])
                    scheduler.outgoing.append((port, data, fast_path.addresses[peer]))

    def _source(self, address: Any) -> Address:
        number = address[4:8] if self._family == socket.AF_INET else address[8:24]
        return socket.inet_ntop(self._family, number), int.from_bytes(address[2:4])

    def _learn(self, peer: int, address: Address) -> None:
        """Writes the peer's `struct sockaddr`, if its host has an address by now."""
        host, port = address
        if (number := self._resolver.address_of(host)) is None:
            return
        try:
            *_, found = socket.getaddrinfo(number, port, self._family, 0, 0, socket.AI_NUMERICHOST)[
                0
            ]
        except OSError:  # It is of another family, and sending will count that.
            return
        packed = socket.inet_pton(self._family, str(found[0]).partition("%")[0])
        if self._family == socket.AF_INET6:
            packed = bytes(4) + packed + struct.pack("I", found[-1])  # The flow, and the scope.
        packed = struct.pack("H", self._family) + port.to_bytes(2) + packed
        self._wires.peers[peer] = memoryview(packed.ljust(ADDRESS_BYTES, b"\0"))
