"""The shell's side of a fast path. Only the datagrams that it leaves become Python objects."""

import select
import socket
import struct
from typing import Any, Protocol

from orbitmix.transport import TICK_S, Address, Clock, Scheduler, Sockets

from ._batch import Batch
from ._io import SocketSet, read_now, write_now
from ._native import ADDRESS_BYTES
from ._pump import pump
from ._tables import Tables

_ROOM = 256


class Forwarder(Protocol):
    """The core's side, which touches no socket."""

    tables: Tables
    addresses: dict[int, Address]
    """Of the peers that it sends to."""

    @property
    def next_s(self) -> float: ...

    def forward(self, batch: Batch, count: int) -> int:
        """Deals with what it can. Gives how many it has left for `Scheduler.receive`."""

    def depart(self, batch: Batch, until_s: float) -> int:
        """Fills the batch with packets that are due by then, and gives their number."""

    def catch_up(self) -> None:
        """With what kernels have done to its tables."""


class FastSockets(Sockets):
    busy_polls = True

    def __init__(self, scheduler: Scheduler, host: str, clock: Clock, fast_path: Forwarder) -> None:
        self._fast_path = fast_path
        self._epoll = select.epoll()
        self._arrived, self._leaving = Batch.blank(_ROOM), Batch.blank(_ROOM)
        self._set = SocketSet.reading_into(self._arrived, self._epoll.fileno())
        self._state = self._set.state[0]
        self._state["empty_s"] = scheduler.now_s
        self._names_changed = 0
        super().__init__(scheduler, host, clock)

    def _watch(self, port: int, sock: socket.socket) -> None:
        self._epoll.register(sock, select.EPOLLIN)
        self._set.port_of[sock.fileno()] = port
        self._set.ports["file"][port] = sock.fileno()

    def fileno(self) -> int:
        return self._epoll.fileno()

    def close(self) -> None:
        self._epoll.close()
        super().close()

    def next_s(self) -> float:
        return min(self.scheduler.next_s, self._fast_path.next_s)

    def rest(self, until_s: float) -> None:
        """Kernels read, forward and send on every tick meanwhile."""
        self.scheduler.now_s = now_s = self.clock.now_s()
        batches = self._arrived, self._leaving
        arrived, leaving = pump(self._fast_path.tables, self._set, *batches, now_s, until_s)
        self._fast_path.catch_up()
        self._keep_arrivals(arrived)
        self._keep_departures(leaving)

    def turn(self, patience_s: float) -> bool:
        return super().turn(patience_s) or bool(self._state["crowded"])

    def _read(self, patience_s: float) -> None:
        scheduler, state = self.scheduler, self._state
        if patience_s > 0:
            self._epoll.poll(patience_s, 1)
        state["behind_s"] = self.clock.behind_s
        count = read_now(self._set, self._arrived, self.clock.now_s())
        scheduler.now_s = self.clock.now_s()
        if count and self._fast_path.forward(self._arrived, count):
            self._keep_arrivals(count)
        if state["drops"]:
            self._buffers.count_drops(int(state["drops"]))
            state["drops"] = 0
        while self._batch:
            scheduler.receive(*self._batch.popleft())

    def _flush(self) -> None:
        if self._names_changed != self._resolver.changes:
            self._names_changed = self._resolver.changes
            self._set.peers.fill(0)
        self.scheduler.now_s = now_s = self.clock.now_s()
        while self._fast_path.next_s <= now_s + TICK_S / 2:
            count = self._fast_path.depart(self._leaving, now_s + TICK_S / 2)
            if write_now(self._set, self._leaving, count):
                self._keep_departures(count)
        super()._flush()

    def _keep_arrivals(self, count: int) -> None:
        for at, port, _, data, arrived_s in self._arrived.left(count) if count else ():
            self._batch.append(
                (port, data, self._source(self._set.buffers.sources[at].data), arrived_s)
            )

    def _keep_departures(self, count: int) -> None:
        for _, port, peer, data, _ in self._leaving.left(count) if count else ():
            self._learn(peer, address := self._fast_path.addresses[peer])
            self.scheduler.outgoing.append((port, data, address))

    def _source(self, address: Any) -> Address:
        number = address[4:8] if self._family == socket.AF_INET else address[8:24]
        return socket.inet_ntop(self._family, number), int.from_bytes(address[2:4])

    def _learn(self, peer: int, address: Address) -> None:
        """Writes the peer's `struct sockaddr`, if its host has an address by now."""
        host, port = address
        if (number := self._resolver.address_of(host)) is None:
            return
        try:
            options = socket.getaddrinfo(number, port, self._family, flags=socket.AI_NUMERICHOST)
        except OSError:  # It is of another family, and sending will count that.
            return
        found = options[0][-1]
        packed = socket.inet_pton(self._family, str(found[0]).partition("%")[0])
        if self._family == socket.AF_INET6:
            packed = bytes(4) + packed + struct.pack("I", found[-1])  # The flow, and the scope.
        packed = struct.pack("H", self._family) + port.to_bytes(2) + packed
        self._set.peers[peer] = memoryview(packed.ljust(ADDRESS_BYTES, b"\0"))
