"""Loops: packets that a node sends to itself, as cover and to see what the network loses."""

import math
import os
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from random import Random
from typing import NamedTuple

from orbitmix.discovery import Epoch
from orbitmix.mixing import LoopOutcome, LoopWatch, Suspect
from orbitmix.packet import open_payload
from orbitmix.routes import Path, Routes
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._payloads import RETURN_ID_BYTES, Purpose, Tag
from ._wrapper import Itinerary, Wrapper

_PROBE_SHARE = 0.5
_SUSPECTS_TRIED = 4
_GRACE_S = 3.0
_LATE_S = 0.3
_LOST_REMEMBERED = 128


class LoopWay(NamedTuple):
    itinerary: Itinerary
    probes: Suspect | None


class Loop(NamedTuple):
    way: LoopWay
    id: bytes
    frame: bytes


@dataclass
class _Awaited:
    path: Path
    probes: Suspect | None
    sent_s: float
    due_s: float
    back_s: float | None = None


class Loops:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        wrapper: Wrapper,
        observe: Callable[[bool], None] = lambda returned: None,
    ) -> None:
        self.watch = LoopWatch(config.roster.node_names())
        self._scheduler = scheduler
        self._rng = rng
        self._wrapper = wrapper
        self._observe = observe
        settings = config.settings
        self._shuns = settings.paths.max_shunned > 0
        self._waits_s = 0.0
        if config.own.role == "client":  # Its loops wait for a cell each way, and for a slot.
            self._waits_s = 3 / settings.client.exchange_rate + 20 / settings.traffic.rate
        self._least_delay_s = math.inf  # On each link, beyond what a low orbit needs.
        self._out: dict[bytes, _Awaited] = {}  # Bounded by the loop rate: each has a deadline.
        self._given_up: deque[bytes] = deque(maxlen=_LOST_REMEMBERED)
        self._probes_out: Counter[Suspect] = Counter()

    def make(self, epoch: Epoch, home: int, owner: int, leaves_s: float) -> bytes | None:
        """A probe or else an ordinary loop, drawn, built and sent in one go."""
        way = self.draw_probe(epoch, home) or self.draw(epoch, home)
        return self.send(self.build(way, owner), leaves_s) if way else None

    def draw(self, epoch: Epoch, home: int) -> LoopWay | None:
        path = self._wrapper.paths.choose(epoch.routes, home, home)
        return LoopWay(self._wrapper.itinerary(epoch, path), None) if path else None

    def draw_probe(self, epoch: Epoch, home: int) -> LoopWay | None:
        """For a share of the loops, while there are suspects. It is to be sent at once."""
        probe = self._probe(epoch.routes, home) if self._rng.random() < _PROBE_SHARE else None
        return LoopWay(self._wrapper.itinerary(epoch, probe[0]), probe[1]) if probe else None

    def build(self, way: LoopWay, owner: int) -> Loop:
        tag = Tag(Purpose.RETURN, owner, os.urandom(RETURN_ID_BYTES))
        return Loop(way, tag.id, self._wrapper.packet(way.itinerary, tag, b""))

    def send(self, loop: Loop, leaves_s: float) -> bytes:
        """Starts to wait for `loop`, and gives the frame that is to leave."""
        itinerary, suspect = loop.way
        due_s = leaves_s + itinerary.transit_s + self._waits_s
        self._out[loop.id] = _Awaited(itinerary.path, suspect, leaves_s, due_s)
        if suspect:
            self._probes_out[suspect] += 1
        self._scheduler.at(due_s + _GRACE_S, partial(self._judge, loop.id))
        self._scheduler.counters["loops_sent"] += 1
        return loop.frame

    def note_return(self, loop_id: bytes, payload: bytes) -> bool:
        """False if this is not one of our loops. One that was tampered with counts as lost."""
        if loop := self._out.get(loop_id):
            open_payload(self._wrapper.geometry, payload)
            loop.back_s = self._scheduler.now_s
        elif loop_id in self._given_up:
            self.watch.note_overdue()
        return loop is not None

    def _probe(self, routes: Routes, home: int) -> tuple[Path, Suspect] | None:
        if not (suspects := self.watch.worth_probing(self._probes_out)):
            return None
        within_reach = (
            suspect
            for suspect in suspects
            if suspect.satellite in routes.mean_delay_s or not suspect.as_mix
            if routes.route(suspect.satellite, home)
        )
        doubtful, paths = self.watch.doubtful_mixes(), self._wrapper.paths
        for suspect in islice(within_reach, _SUSPECTS_TRIED):
            through = paths.through if suspect.as_mix else paths.across
            others = [mix for mix in doubtful if mix != suspect.satellite]
            # Where few satellites mix, no path may avoid all the doubtful. The worst will do then.
            for count in sorted({len(others), min(len(others), 1)}, reverse=True):
                trusted = routes.without({*others[:count], suspect.satellite})
                if path := through(trusted, home, home, suspect.satellite):
                    return path, suspect
        return None

    def _is_late(self, loop: _Awaited) -> bool:
        if loop.back_s is None:
            return False
        links, over_s = len(loop.path.nodes) - 1, max(0, loop.back_s - loop.due_s)
        self._least_delay_s = min(self._least_delay_s, over_s / links)
        return over_s > _LATE_S + 2 * links * self._least_delay_s

    def _judge(self, loop_id: bytes) -> None:
        """Runs at the deadline either way, so that good news does not come sooner than bad."""
        loop, counters = self._out.pop(loop_id), self._scheduler.counters
        returned = loop.back_s is not None
        counters["loops_returned" if returned else "loops_lost"] += 1
        if loop.back_s is not None:
            counters["loop_ms_total"] += round(1000 * (loop.back_s - loop.sent_s))
        if not (returned or loop.probes):
            self._given_up.append(loop_id)
        late = self._is_late(loop)
        counters["loops_late"] += late
        outcome = LoopOutcome(loop.path, returned, late, loop.probes is not None)
        self.watch.record(outcome, self._scheduler.now_s)
        if loop.probes:
            self._probes_out[loop.probes] -= 1
        elif not (self._shuns and self.watch.meets_named(loop.path)):  # Other packets would not.
            self._observe(returned)
