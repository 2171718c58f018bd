"""Follows chunks through the sightings that daemons record under `testbed.trace`."""

from collections import defaultdict, deque
from typing import NamedTuple

from orbitmix.protocol import TRACE, Sighting, Sightings
from orbitmix.transport import BlockingCaller, Peer

from .testbed import Testbed

_KEPT_SIGHTINGS = 300_000


class Journey(NamedTuple):
    message_id: bytes
    stripe: int
    chunk: int
    stops: list[Sighting]
    """From the sending provider on, as far as the chunk got."""

    @property
    def arrived(self) -> bool:
        return len(self.stops) > 1 and self.stops[-1].chunk is not None

    @property
    def satellites(self) -> list[Sighting]:
        return [stop for stop in self.stops if stop.chunk is None]


class Journeys:
    def __init__(self, testbed: Testbed) -> None:
        members = testbed.roster.members
        self._next: dict[Peer, int] = {member.peer: 0 for member in members if member.node_count}
        self._sightings: deque[Sighting] = deque(maxlen=_KEPT_SIGHTINGS)

    def gather(self, operator: BlockingCaller) -> None:
        """Fetches what is new from each daemon that answers."""
        for peer in self._next:
            while True:
                (batch,) = operator.call_each([peer], TRACE, self._next[peer], patience_s=1.0)
                if not isinstance(batch, Sightings):
                    break
                self._next[peer] = batch.next
                self._sightings += batch.sightings
                if len(batch.sightings) < 1000:
                    break

    def all(self) -> list[Journey]:
        """In the order they set out."""
        by_packet: defaultdict[bytes, list[Sighting]] = defaultdict(list)
        for sighting in sorted(self._sightings, key=lambda sighting: sighting.time_s):
            by_packet[sighting.packet].append(sighting)
        mixed = {sighting.became for sighting in self._sightings}
        journeys = []
        for first, *rest in list(by_packet.values()):
            if first.chunk and first.packet not in mixed:
                stops = [first, *rest]
                while stops[-1].became in by_packet:
                    stops += by_packet[stops[-1].became]
                journeys.append(Journey(*first.chunk, stops))
        return journeys
