"""What became of every packet of a run."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ._arrays import Floats, Ints, Mask
from ._traffic import Traffic
from ._world import PlannedEpoch


class Fate(IntEnum):
    ARRIVED = 0
    LINK_LOSS = 1
    LINK_DOWN = 2
    NO_PATH = 3


class Trace(NamedTuple):
    """The two-dimensional arrays have a row for each packet and a column for each of its stops.

    The stops are its source, its mixes and its destination. Where paths differ in their number of
    mixes, the destination is repeated to fill the row, and has its time in the last column.
    """

    traffic: Traffic
    stops: Ints
    stop_at: Ints
    in_s: Floats
    """NaN at a provider that sends, and at a stop that the packet never reached."""
    out_s: Floats
    fate: Ints

    @property
    def at_mix(self) -> Mask:
        """Which stops are mixes on the packet's path, whether or not it got that far."""
        return np.asarray((self.stop_at > 0) & (self.stop_at < self.stop_at[:, -1:]))


class Simulation(NamedTuple):
    epochs: list[PlannedEpoch]
    trace: Trace
    written_s: Floats
    """When each message was written."""
    chunks: int
    """How many were sent for each message."""
    link_overhead: float = 1.0
    """Datagrams that links sent for each frame: itself, resends and acknowledgements."""
    crossings: Ints | None = None
    """By epoch and satellite: how often it is on the path of a chunk or of drop cover."""


class Visits(NamedTuple):
    """Arrivals at mixes and departures from them, in order of time and arrivals first.

    A visit is known by its flat index in a trace's arrays, so the one before it is one less.
    """

    visit: Ints
    leaves: Ints
    """1 for a departure, 0 for an arrival."""

    @staticmethod
    def of(trace: Trace) -> "Visits":
        visits = np.flatnonzero(trace.in_s <= trace.out_s)
        times_s = np.concatenate([trace.in_s.ravel()[visits], trace.out_s.ravel()[visits]])
        # The bits of a positive double sort as it does, and the last of them can break ties.
        keys = times_s.view(np.int64) & ~1
        keys[len(visits) :] |= 1
        order = np.argsort(keys)
        if (keys[order[1:]] == keys[order[:-1]]).any():  # Only then does stability matter.
            order = np.argsort(keys, kind="stable")
        return Visits(np.tile(visits, 2)[order], (order >= len(visits)).astype(np.int64))
