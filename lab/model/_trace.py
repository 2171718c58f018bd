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
    visits: "Visits | None" = None
    """As the event loop noted them."""

    @property
    def mixes(self) -> Ints:
        """How many are on each packet's path, whether or not it got that far."""
        return np.asarray(np.maximum(self.stop_at.argmax(axis=1) - 1, 0))


class Visits(NamedTuple):
    """Arrivals at mixes and departures from them, in order of time."""

    packet: Ints
    stop: Ints
    mix: Ints
    leaves: Mask

    @staticmethod
    def blank(count: int) -> "Visits":
        kinds = np.int32, np.uint8, np.uint16, np.bool_
        return Visits._make(np.empty(count, kind) for kind in kinds)

    @staticmethod
    def of(trace: Trace) -> "Visits":
        """Where they were not noted, the arrivals of one instant are taken to come first."""
        if trace.visits:
            return trace.visits
        stays = np.flatnonzero(trace.in_s <= trace.out_s)
        times_s = np.concatenate([trace.in_s.ravel()[stays], trace.out_s.ravel()[stays]])
        order = np.argsort(times_s, kind="stable")
        cells = np.tile(stays, 2)[order]
        visits = Visits.blank(len(cells))
        visits.packet[:], visits.stop[:] = np.divmod(cells, trace.stops.shape[1])
        visits.mix[:], visits.leaves[:] = trace.stops.ravel()[cells], order >= len(stays)
        return visits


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
