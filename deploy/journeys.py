"""Follows chunks through the sightings that daemons record under `testbed.trace`."""

from bisect import insort
from collections import OrderedDict
from collections.abc import Container, Iterable
from typing import NamedTuple

from orbitmix.protocol import TRACE, Sighting, Sightings
from orbitmix.transport import BlockingCaller, Peer

from .testbed import Testbed

_KEPT_PACKETS = 30_000
_CAUGHT_UP_SIGHTINGS = 1000


class Journey(NamedTuple):
    message_id: bytes
    stripe: int
    chunk: int
    stops: list[Sighting]
    """From the sending provider on, as far as the chunk got."""
    parked_at: int | None
    """The provider where it waited to be picked up, unless it went direct."""

    @property
    def arrived(self) -> bool:
        return len(self.stops) > 1 and self.stops[-1].chunk is not None

    @property
    def picked_up(self) -> bool:
        """Where it was parked it is sighted twice: coming, and going."""
        return sum(bool(s.became) and s.node == self.parked_at for s in self.stops) > 1

    @property
    def satellites(self) -> list[Sighting]:
        return [stop for stop in self.stops if stop.chunk is None and stop.node != self.parked_at]


class Journeys:
    def __init__(self, testbed: Testbed, backlog: int | None = None) -> None:
        """Starts `backlog` sightings back at each daemon, or with all that it has."""
        members, first = testbed.roster.members, -(backlog or 0)
        self._next: dict[Peer, int] = {each.peer: first for each in members if each.node_count}
        self._providers = testbed.roster.provider_nodes
        # A packet keeps its looks from one mix to the next, so each entry is one segment.
        self._segments: OrderedDict[bytes, list[Sighting]] = OrderedDict()

    def gather(self, operator: BlockingCaller, silent: Container[Peer] = ()) -> None:
        """Fetches what is new from each daemon that answers, and does not wait for the `silent`."""
        for peer in self._next:
            while peer not in silent:
                (batch,) = operator.call_each([peer], TRACE, self._next[peer], patience_s=1.0)
                if not isinstance(batch, Sightings):
                    break
                self._next[peer] = batch.next
                self.add(batch.sightings)
                if len(batch.sightings) < _CAUGHT_UP_SIGHTINGS:
                    break

    def add(self, sightings: Iterable[Sighting]) -> None:
        for sighting in sightings:
            segment = self._segments.setdefault(sighting.packet, [])
            insort(segment, sighting, key=lambda each: each.time_s)
        while len(self._segments) > _KEPT_PACKETS:
            self._segments.popitem(last=False)

    def all(self) -> list[Journey]:
        """In the order they set out."""
        segments = self._segments
        mixed = {segment[-1].became for segment in segments.values()}
        journeys = []
        for packet, segment in segments.items():
            if (chunk := segment[0].chunk) and packet not in mixed:
                stops = list(segment)
                while stops[-1].became in segments:
                    stops += segments[stops[-1].became]
                lots = (stop.node for stop in stops if stop.became and stop.node in self._providers)
                journeys.append(Journey(*chunk, stops, next(lots, None)))
        return sorted(journeys, key=lambda journey: journey.stops[0].time_s)
