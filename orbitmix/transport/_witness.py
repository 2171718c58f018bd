"""What a simulated shell is told, so that it can label each packet. A real shell has none."""

from collections.abc import Sequence
from typing import Protocol


class Witness(Protocol):
    def made(self, daemon: str, frame: bytes, inside: Sequence[object]) -> None:
        """A sender finished `frame`, with these contents or answers inside; or it relays one."""

    def mixed(self, mix: int, frame: bytes, became: bytes, arrived_s: float) -> None:
        """A mix unwrapped `frame`, and now holds `became`."""

    def released(self, mix: int, frame: bytes, leaves_s: float) -> None:
        """A mix let `frame` go. One that it had not `mixed` is of its own making."""

    def answered(self, packet: bytes, number: int, read_in: int | None) -> None:
        """A sender read the answer to the `packet` id of round `number` in a later round, or gave
        it up."""
