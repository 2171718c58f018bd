"""The satellites of one host. Each has its own socket and keys; they share one timer heap."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from orbitmix.daemon import Core
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer
from orbitmix.mixing import Keyring, Pool, Pools, discipline_of
from orbitmix.packet import Onward, fingerprint, switch
from orbitmix.plugins import Failures
from orbitmix.settings import Config
from orbitmix.transport import Alarm, Scheduler

from ._cover import MixCover
from ._own_pool import OwnPool


class Mixnode(Core):
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        super().__init__(config, scheduler, rng)
        self._geometry = config.geometry
        self._longest_delay_s = self.settings.route_life_s + self.settings.routing.epoch_s
        mix_all = None
        if scheduler.timing.compiled:
            from orbitmix.mixing.unwrapping import unwrap_all  # Only now, since it imports Numba.

            mix_all = partial(self._mix_all, unwrap_all)
        self._links = LinkLayer(config, self.endpoint, rng, self._receive, mix_all)
        self.fast_path = self._links.fast_path
        # Pools with no rule but the delay are a delay line, and a fast path has one.
        self._line = self._links.fast_path if self.settings.mix.only_delays else None
        self._keys = Keyring(config, self.endpoint)
        self._cover = MixCover(config, self.endpoint, rng, self._hold)
        self._failures = Failures(scheduler)
        self._pools: Pools[bytes] = Pools(
            self._new_pool, self.settings.limits.queue_packets, rng, self._cover.filler
        )
        self._departures = Alarm(scheduler, self._release)

    def problems(self) -> list[str]:
        parts = self._failures, self._cover, self._links, self._keys
        return [problem for part in parts for problem in part.problems()]

    def alarms(self) -> list[str]:
        return self._cover.epochs.alarms() + self._cover.loops.watch.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "satellites": self.config.member.node_count,
            "links_up": self._links.links_up(),
            "links_unkeyed": self._links.links_unkeyed(),
            "pooled": sum(self.pools().values()),
            "link_loss": max(self._links.loss(), self._cover.loops.watch.link_loss),
        }

    def pools(self) -> dict[int, int]:
        sizes = self._pools.sizes()
        return dict(sizes + self._line.pool_sizes() if self._line else sizes)

    def close(self) -> None:
        self._keys.close()

    def _new_pool(self) -> Pool:
        mixing = self.settings.mix
        if mixing.is_own:
            return OwnPool(mixing, self.rng, self._failures)
        return discipline_of(mixing)(mixing, self.rng)

    def _receive(self, node: int, frame: bytes) -> None:
        onward = switch(self._geometry, frame, node)
        if onward is None:
            self._mix(node, frame)
            return
        if self.tracer:
            self.tracer.saw(node, fingerprint(self._geometry, frame))
        self.scheduler.counters["switched"] += 1
        peer, frame = onward
        self._links.send(node, peer, frame, self.scheduler.arrived_s)

    def _mix(self, node: int, frame: bytes) -> None:
        result = self._keys.unwrap(node, frame)
        if not isinstance(result, Onward):
            self._cover.receive(result)
            return
        if result.delay_s > self._longest_delay_s:
            raise PeerError("delay_too_long")
        dropping = self._links.schedule.latest.droppers.get(node)
        if dropping and self.rng.random() < dropping:
            raise PeerError("by_fault")
        if self.tracer:
            before, after = (fingerprint(self._geometry, each) for each in (frame, result.frame))
            self.tracer.saw(node, before, became=after)
        self.scheduler.counters["mixed"] += 1
        self._hold(node, result.frame, result.delay_s, self.scheduler.arrived_s)

    def _mix_all(self, unwrap_all: Callable[..., int], notes: Any, frames: Any) -> int:
        """`_mix`, for the usual ones at the start of a fast path's batch."""
        if self._links.schedule.latest.droppers:
            return 0
        count = unwrap_all(self._keys, notes, frames, self._longest_delay_s)
        self.scheduler.counters["mixed"] += count
        held = self._line.pool_all(notes[:count], frames) if self._line else 0
        for at in range(held, count):
            mix, arrived_s, delay_s = notes[at].item()
            self._hold(mix, frames[at].tobytes(), delay_s, arrived_s)
        return count

    def _hold(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> None:
        """Our own loops share the line with the rest, or their times could tell them apart."""
        if not (self._line and self._line.pool(mix, frame, delay_s, since_s)):
            self._pools.add(mix, frame, delay_s, since_s)
            self._departures.set(self._pools.next_s)

    def _release(self) -> None:
        pools, counters = self._pools, self.scheduler.counters
        for mix, frame, free_s in pools.release(self.scheduler.now_s):
            try:
                self._links.launch(mix, frame, free_s)
            except PeerError as error:
                self.scheduler.drop(error.reason)
        counters["dropped_shed"], counters["left_below_min_buffer"] = pools.shed, pools.short
        self._departures.set(pools.next_s)
