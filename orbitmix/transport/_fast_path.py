"""What a shell needs of a fast path."""

from typing import Protocol

from ._clock import Clock
from ._delay_line import Datagram
from ._sockets import Sockets


class FastPath(Protocol):
    """Compiled code that has the first look at a core's datagrams, and holds packets of its own."""

    def sockets(self, host: str, clock: Clock) -> Sockets:
        """For a real shell: the core's sockets, which pass datagrams through this in batches."""

    # A simulated shell passes them one by one.

    @property
    def next_s(self) -> float:
        """When its first packet is due."""

    def offer(self, port: int, data: bytes) -> bool:
        """False if the datagram is left for `Scheduler.receive`."""

    def departures(self) -> list[Datagram]:
        """Lets go of the packets that are due."""
