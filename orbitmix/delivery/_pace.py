"""What the slots offer a stream. It follows from the settings alone."""

from dataclasses import dataclass
from functools import cached_property

from orbitmix.protocol import ALIAS_BYTES, Lane
from orbitmix.settings import Config

from ._payloads import Capacity, Segments, size_of
from ._policies import cycle_s

LENGTH_BYTES = 3
"""What a segment needs in a list, at most."""
_LEAST_SEGMENT_BYTES = 200
_QUEUED_CELLS = 5
_LEAST_QUEUED_SEGMENTS = 2


@dataclass(frozen=True)
class Pace:
    large_bytes: int
    """The segment that fills a one-way slot."""
    small_bytes: int
    """The one that fills a round trip; or a large one, if round trips are of no use."""
    parked_bytes: int
    rates: dict[Lane, float]
    """Slots a second, for each lane that has slots of its own."""
    trip_s: float
    """A time within which most segments get from one client to the other."""
    detour_s: float
    """About how much longer a parked one takes."""
    cell_s: float

    @classmethod
    def of(cls, config: Config) -> "Pace":
        settings, capacity = config.settings, Capacity.of(config.geometry)
        own = settings.client.routing == "client"
        rate = settings.client_packet_rate if own else settings.traffic.rate
        far_ends = len(config.roster.provider_nodes)
        one_cycle_s, cell_s = cycle_s(settings, far_ends, rate), 1 / settings.client.exchange_rate
        header_bytes = size_of(Segments(bytes(ALIAS_BYTES), [])) + LENGTH_BYTES
        large = capacity.one_way_bytes - header_bytes
        small = capacity.round_trip_bytes - header_bytes
        rates = {Lane.LARGE: 1 / one_cycle_s}
        if not settings.traffic.unlinkable:  # Then any slot can be one-way and direct.
            rates[Lane.LARGE] = rate * (1 - settings.traffic.loop_share)
        elif small >= _LEAST_SEGMENT_BYTES:
            rates[Lane.SMALL] = 1 / one_cycle_s
        trip_s = settings.typical_transit_s + 3 * cell_s + 1 / sum(rates.values())
        if settings.traffic.unlinkable and far_ends > 1:
            rates[Lane.PARKED] = (far_ends - 1) / one_cycle_s
        small = small if Lane.SMALL in rates else large
        detour_s = 1.5 * settings.typical_transit_s + one_cycle_s
        return cls(large, small, capacity.chunk_bytes, rates, trip_s, detour_s, cell_s)

    @cached_property
    def rate(self) -> float:
        return sum(self.rates.values())

    @cached_property
    def direct_rate(self) -> float:
        """Slots a second to one far end."""
        return self.rate - self.rates.get(Lane.PARKED, 0)

    @cached_property
    def backlog_bytes(self) -> dict[Lane, int]:
        """A lane takes another segment while less than this waits in it. So no slot goes empty
        between cells, and no queue is longer than it need be."""
        rates = {Lane.URGENT: self.direct_rate, Lane.SPARE: self.rates[Lane.LARGE]} | self.rates
        counts = {lane: _QUEUED_CELLS * self.cell_s * rate for lane, rate in rates.items()}
        return {
            lane: round((max(count, _LEAST_QUEUED_SEGMENTS) - 0.5) * self.size_bytes(lane))
            for lane, count in counts.items()
        }

    @property
    def patience_s(self) -> float:
        """After this long without a word from its other end, a stream is broken."""
        return max(30, round(15 * self.trip_s))

    def size_bytes(self, lane: Lane) -> int:
        """Of the largest segment in a lane."""
        if lane == Lane.PARKED:
            return self.parked_bytes
        return self.small_bytes if lane == Lane.SMALL else self.large_bytes

    def direct_lane(self, size_bytes: int) -> Lane:
        fits = Lane.SMALL in self.rates and size_bytes <= self.small_bytes
        return Lane.SMALL if fits else Lane.LARGE
