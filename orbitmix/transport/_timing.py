"""How precisely a process keeps time, and how far ahead it works."""

from dataclasses import dataclass

TICK_S = 0.002
"""A packet leaves on the tick that is nearest to its time, which may be the one before."""
LATE_S = 0.05
OVERDUE_S = 2.0
"""A packet this late is dropped: an overloaded mix that sends its backlog in order does not mix."""


@dataclass(frozen=True, slots=True)
class Timing:
    """The defaults are those of a lone daemon that is not busy; see `daemon.timing_for`."""

    turn_s: float = TICK_S
    """How often a core has a turn. A fast path has every tick, whatever this is."""
    packet_lead_s: float = 0.03
    """How long before it leaves a packet is put together, so that the work does not show."""
    cell_lead_s: float = 0.01
    """Likewise for a cell."""
    precompute_s: float = 2.0
    """How far ahead packets are made, but for their payloads."""
    compiled: bool = False
    """Whether cores use compiled code, without which a mixnode needs a turn on every tick."""
