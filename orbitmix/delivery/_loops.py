"""Loops: packets that a node sends to itself, as cover and to see what the network loses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from orbitmix.discovery import Epoch
from orbitmix.mixing import LoopWatch
from orbitmix.packet import open_payload
from orbitmix.routes import Path
from orbitmix.settings import Config
from orbitmix.transport import Agenda

from ._parcels import RETURN_ID_BYTES, Purpose, Tag
from ._wrapper import Wrapper

_AIMED_SHARE = 0.5
_GRACE_S = 3.0


@dataclass
class _Loop:
    path: Path
    aimed: bool
    sent_s: float
    back_s: float | None = None


class Loops:
    def __init__(
        self,
        config: Config,
        agenda: Agenda,
        rng: Random,
        wrapper: Wrapper,
        observe: Callable[[bool], None] = lambda returned: None,
    ) -> None:
        self.watch = LoopWatch(config.roster.node_names())
        self._agenda = agenda
        self._rng = rng
        self._wrapper = wrapper
        self._observe = observe
        self._out: dict[bytes, _Loop] = {}  # Bounded by the loop rate: each has a deadline.

    def make(self, epoch: Epoch, home: int, owner: int, leaves_s: float) -> bytes | None:
        routes, paths = epoch.routes, self._wrapper.paths
        suspects = [mix for mix in self.watch.worth_probing() if mix in routes.mean_delay_s]
        path = None
        if suspects and self._rng.random() < _AIMED_SHARE:
            path = paths.through(routes, home, home, self._rng.choice(suspects))
        aimed = path is not None
        if (path := path or paths.choose(routes, home, home)) is None:
            return None
        tag = Tag(Purpose.RETURN, owner, self._rng.randbytes(RETURN_ID_BYTES))
        frame, transit_s = self._wrapper.packet(epoch, path, tag, b"")
        self._out[tag.id] = _Loop(path, aimed, leaves_s)
        self._agenda.at(leaves_s + transit_s + _GRACE_S, partial(self._judge, tag.id))
        self._agenda.counters["loops_sent"] += 1
        return frame

    def take(self, loop_id: bytes, payload: bytes) -> bool:
        """False if this is not one of our loops. One that was tampered with counts as lost."""
        if loop := self._out.get(loop_id):
            open_payload(self._wrapper.geometry, payload)
            loop.back_s = self._agenda.now_s
        return loop is not None

    def _judge(self, loop_id: bytes) -> None:
        """Runs at the deadline either way, so that good news does not come sooner than bad."""
        loop, counters = self._out.pop(loop_id), self._agenda.counters
        returned = loop.back_s is not None
        counters["loops_returned" if returned else "loops_lost"] += 1
        if loop.back_s is not None:
            counters["loop_ms_total"] += round(1000 * (loop.back_s - loop.sent_s))
        self.watch.record(loop.path, returned, loop.aimed, self._agenda.now_s)
        if not loop.aimed:
            self._observe(returned)
