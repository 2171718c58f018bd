"""Follows chunks through the sightings that daemons record under `testbed.trace`."""

import math
from bisect import insort
from collections import OrderedDict
from collections.abc import Container, Iterable
from typing import NamedTuple

from orbitmix.protocol import TRACE, Sighting, Sightings
from orbitmix.transport import BlockingCaller, Peer

from ..testbed import Testbed

_KEPT_PACKETS = 30_000
_KEPT_MESSAGES = 10_000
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
        self._first_sightings: OrderedDict[bytes, Sighting] = OrderedDict()
        self.forgotten_until_s = -math.inf
        """A journey that began by then may have gaps, so where it ends says nothing."""

    def gather(self, operator: BlockingCaller, silent: Container[Peer] = ()) -> None:
        """Fetches what is new from each daemon that answers, and does not wait for the `silent`."""
        for peer in self._next:
            while peer not in silent:
                (batch,) = operator.call_each([peer], TRACE, self._next[peer], patience_s=1.0)
                if not isinstance(batch, Sightings):
                    break
                skipped = batch.next - len(batch.sightings) != max(self._next[peer], 0)
                if skipped and batch.sightings:
                    self._forget_until(batch.sightings[0].time_s)
                self._next[peer] = batch.next
                self.add(batch.sightings)
                if len(batch.sightings) < _CAUGHT_UP_SIGHTINGS:
                    break

    def add(self, sightings: Iterable[Sighting]) -> None:
        for sighting in sightings:
            segment = self._segments.setdefault(sighting.packet, [])
            insort(segment, sighting, key=lambda each: each.time_s)
            if sighting.chunk:
                first = self._first_sightings.setdefault(sighting.chunk[0], sighting)
                if sighting.time_s < first.time_s:
                    self._first_sightings[sighting.chunk[0]] = sighting
        while len(self._segments) > _KEPT_PACKETS:
            self._forget_until(self._segments.popitem(last=False)[1][-1].time_s)
        while len(self._first_sightings) > _KEPT_MESSAGES:
            self._first_sightings.popitem(last=False)

    def _forget_until(self, time_s: float) -> None:
        self.forgotten_until_s = max(self.forgotten_until_s, time_s)

    def latest_message(self) -> tuple[bytes, Sighting] | None:
        """The id and first sighting of the message that set out last, even if its way is gone."""
        return max(self._first_sightings.items(), key=lambda item: item[1].time_s, default=None)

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
