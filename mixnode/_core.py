"""The satellites of one host. Each has its own socket and keys; they share one timer heap."""

from random import Random

from orbitmix.daemon import Core
from orbitmix.errors import PeerError
from orbitmix.links import LinkFastPath, LinkLayer
from orbitmix.mixing import EpochKeys, Keyring, Pool, Pools, discipline_of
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
        self._fast = self._compiled() if scheduler.timing.compiled else LinkFastPath()
        self._links = LinkLayer(config, self.endpoint, rng, self._receive, self._fast)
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
        return dict(self._pools.sizes() + self._fast.pool_sizes())

    def close(self) -> None:
        self._keys.close()

    def _new_pool(self) -> Pool:
        mixing = self.settings.mix
        if mixing.is_own:
            return OwnPool(mixing, self.rng, self._failures)
        return discipline_of(mixing)(mixing, self.rng)

    def _compiled(self) -> LinkFastPath:
        from orbitmix.compiled.fast_path import CompiledFastPath, Mixing, SlowPath  # Loads Numba.

        slow = SlowPath(
            accept=lambda *what: self._links.accept(*what),
            deliver=self._receive,
            hold=self._hold,
            launch=lambda *what: self._links.launch(*what),
        )
        only_delays = self.settings.mix.only_delays
        mixing = Mixing(self._keys_for_kernels, self._longest_delay_s, only_delays)
        self.fast_path = fast_path = CompiledFastPath(self.config, self.scheduler, slow, mixing)
        return fast_path

    def _keys_for_kernels(self, key_epoch: int) -> EpochKeys | None:
        """Only `_mix` can play a faulty mix."""
        return None if self._links.schedule.latest.droppers else self._keys.of_epoch(key_epoch)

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
        if witness := self.scheduler.witness:
            witness.mixed(node, frame, result.frame)
        self.scheduler.counters["mixed"] += 1
        self._hold(node, result.frame, result.delay_s, self.scheduler.arrived_s)

    def _hold(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> None:
        """Our own loops wait where the rest do, or their times could tell them apart."""
        if not self._fast.pool(mix, frame, delay_s, since_s):
            self._pools.add(mix, frame, delay_s, since_s)
            self._departures.set(self._pools.next_s)

    def _release(self) -> None:
        pools, counters = self._pools, self.scheduler.counters
        for mix, frame, free_s in pools.release(self.scheduler.now_s):
            if witness := self.scheduler.witness:
                witness.released(mix, frame, free_s)
            try:
                self._links.launch(mix, frame, free_s)
            except PeerError as error:
                self.scheduler.drop(error.reason)
        counters["dropped_shed"], counters["left_below_min_buffer"] = pools.shed, pools.short
        self._departures.set(pools.next_s)
