"""Loops: packets that a node sends to itself, as cover and to see what the network loses."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from random import Random

from orbitmix.discovery import Epoch
from orbitmix.mixing import LoopWatch, Suspect
from orbitmix.packet import open_payload
from orbitmix.routes import Path, Routes
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._payloads import RETURN_ID_BYTES, Purpose, Tag
from ._wrapper import Wrapper

_PROBE_SHARE = 0.5
_SUSPECTS_TRIED = 4
_GRACE_S = 3.0


@dataclass
class _Loop:
    path: Path
    probes: Suspect | None
    sent_s: float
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
        self._grace_s = _GRACE_S
        if config.own.role == "client":  # Its loops wait for a cell each way, and for a slot.
            self._grace_s += 3 / settings.client.exchange_rate + 20 / settings.traffic.rate
        self._out: dict[bytes, _Loop] = {}  # Bounded by the loop rate: each has a deadline.
        self._probes_out: Counter[Suspect] = Counter()

    def make(self, epoch: Epoch, home: int, owner: int, leaves_s: float) -> bytes | None:
        probe = self._probe(epoch.routes, home) if self._rng.random() < _PROBE_SHARE else None
        path, suspect = probe or (self._wrapper.paths.choose(epoch.routes, home, home), None)
        if path is None:
            return None
        tag = Tag(Purpose.RETURN, owner, self._rng.randbytes(RETURN_ID_BYTES))
        way = self._wrapper.itinerary(epoch, path)
        self._out[tag.id] = _Loop(path, suspect, leaves_s)
        if suspect:
            self._probes_out[suspect] += 1
        self._scheduler.at(leaves_s + way.transit_s + self._grace_s, partial(self._judge, tag.id))
        self._scheduler.counters["loops_sent"] += 1
        return self._wrapper.packet(way, tag, b"")

    def note_return(self, loop_id: bytes, payload: bytes) -> bool:
        """False if this is not one of our loops. One that was tampered with counts as lost."""
        if loop := self._out.get(loop_id):
            open_payload(self._wrapper.geometry, payload)
            loop.back_s = self._scheduler.now_s
        return loop is not None

    def _probe(self, routes: Routes, home: int) -> tuple[Path, Suspect] | None:
        within_reach = (
            suspect
            for suspect in self.watch.worth_probing(self._probes_out)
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

    def _judge(self, loop_id: bytes) -> None:
        """Runs at the deadline either way, so that good news does not come sooner than bad."""
        loop, counters = self._out.pop(loop_id), self._scheduler.counters
        returned = loop.back_s is not None
        counters["loops_returned" if returned else "loops_lost"] += 1
        if loop.back_s is not None:
            counters["loop_ms_total"] += round(1000 * (loop.back_s - loop.sent_s))
        self.watch.record(loop.path, returned, loop.probes is not None, self._scheduler.now_s)
        if loop.probes:
            self._probes_out[loop.probes] -= 1
        elif not (self._shuns and self.watch.meets_named(loop.path)):  # Other packets would not.
            self._observe(returned)
