"""Fetches what senders have parked for us, with round trips that were going anyway."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from orbitmix.delivery import (
    SPOT_BYTES,
    Answer,
    Parked,
    ParkedChunk,
    Pickup,
    SendTask,
    Slot,
    SlotContent,
    Spot,
    TaskQueue,
)

from ._reassembler import Partial, Reassembler
from ._tracing import ChunkTracer

_MAX_SPOTS = 16
_HEADER_BYTES = 5


@dataclass
class Sought:
    """A stream whose segments are being parked."""

    parking_key: bytes
    deliver: Callable[[ParkedChunk], None]
    picked_up_s: float = 0.0


class Pickups(SendTask):
    def __init__(
        self,
        queue: TaskQueue,
        reassembler: Reassembler,
        streams: Callable[[], list[Sought]],
        trace: ChunkTracer,
    ) -> None:
        super().__init__(None, math.inf)
        self._queue = queue
        self._reassembler = reassembler
        self._streams = streams
        self._trace = trace

    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        return round_trip and bool(self._reassembler.parked or self._streams())

    def fill(self, slot: Slot, room_bytes: int) -> SlotContent:
        """Asks after several messages at once. Half the places go to those that last gave a chunk,
        so that messages which a stranger only announces cannot crowd them out."""
        places = min((room_bytes - _HEADER_BYTES) // (SPOT_BYTES + 2), _MAX_SPOTS)
        sought: list[Partial | Sought] = [*self._reassembler.parked.values(), *self._streams()]
        ranked = sorted(sought, key=lambda each: -each.picked_up_s)
        best, rest = ranked[: places // 2], ranked[places // 2 :]
        chosen = best + self._queue.rng.sample(rest, min(len(rest), places - len(best)))
        self._queue.rng.shuffle(chosen)
        spots = [(Spot(each.parking_key, slot.far_end), each) for each in chosen]
        return SlotContent(Pickup([spot.name for spot, _ in spots]), partial(self._open, spots))

    def _open(self, spots: list[tuple[Spot, Partial | Sought]], answer: Answer) -> None:
        for spot, sought in spots:
            if isinstance(answer, Parked) and answer.spot == spot.name:
                parked = spot.open(answer)
                self._queue.scheduler.counters["chunks_picked_up"] += 1
                if isinstance(sought, Sought):
                    sought.picked_up_s = self._queue.scheduler.now_s
                    sought.deliver(parked)
                else:
                    self._trace.arrived(sought.heading.id, parked.stripe, parked.chunk)
                    self._reassembler.add_parked(sought, parked)
