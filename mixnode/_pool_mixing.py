"""Mixing in pools: each packet has a path of its own, and its pool says when it leaves."""

from collections import Counter

from orbitmix.daemon import Core
from orbitmix.errors import PeerError
from orbitmix.links import LinkFastPath, LinkLayer
from orbitmix.mixing import Pool, discipline_of
from orbitmix.packet import Arrival
from orbitmix.plugins import Failures
from orbitmix.settings import Settings
from orbitmix.transport import Alarm

from ._cover import MixCover
from ._own_pool import OwnPool
from ._pools import Pools
from ._unwrapping import Unwrapper


def longest_delay_s(settings: Settings) -> float:
    return settings.route_life_s + settings.routing.epoch_s


class PoolMixing:
    def __init__(
        self,
        core: Core,
        links: LinkLayer,
        unwrapper: Unwrapper,
        fast: LinkFastPath,
    ) -> None:
        self._settings, self._scheduler, self._rng = core.settings, core.scheduler, core.rng
        self._longest_delay_s = longest_delay_s(core.settings)
        self._links = links
        self._fast = fast
        self._unwrapper = unwrapper
        self._cover = MixCover(core.config, core.endpoint, core.rng, self.hold)
        self._failures = Failures(core.scheduler)
        capacity = core.settings.limits.queue_packets
        self._pools: Pools[bytes] = Pools(self._new_pool, capacity, core.rng, self._cover.filler)
        self._departures = Alarm(core.scheduler, self._release)

    def problems(self) -> list[str]:
        return self._failures.problems() + self._cover.problems()

    def alarms(self) -> list[str]:
        return self._cover.epochs.alarms() + self._cover.loops.watch.alarms()

    def link_loss(self) -> float:
        return self._cover.loops.watch.link_loss

    def sizes(self) -> Counter[int]:
        return self._pools.sizes() + self._fast.pool_sizes()

    def receive(self, mix: int, arrived: bytes) -> None:
        onward = self._unwrapper.unwrap(mix, arrived)
        if isinstance(onward, Arrival):
            self._cover.receive(onward)
            return
        if onward.delay_s > self._longest_delay_s:
            raise PeerError("delay_too_long")
        self._unwrapper.note_mixed(mix, arrived, onward.frame)
        self.hold(mix, onward.frame, onward.delay_s, self._scheduler.arrived_s)

    def hold(self, mix: int, frame: bytes, delay_s: float, since_s: float) -> None:
        """Our own loops wait where the rest do, or their times could tell them apart."""
        if not self._fast.pool(mix, frame, delay_s, since_s):
            self._pools.add(mix, frame, delay_s, since_s)
            self._departures.set(self._pools.next_s)

    def _new_pool(self) -> Pool:
        mixing = self._settings.mix
        if mixing.is_own:
            return OwnPool(mixing, self._rng, self._failures)
        return discipline_of(mixing)(mixing, self._rng)

    def _release(self) -> None:
        pools, counters = self._pools, self._scheduler.counters
        for mix, frame, free_s in pools.release(self._scheduler.now_s):
            if witness := self._scheduler.witness:
                witness.released(mix, frame, free_s)
            try:
                self._links.launch(mix, frame, free_s)
            except PeerError as error:
                self._scheduler.drop(error.reason)
        counters["dropped_shed"], counters["left_below_min_buffer"] = pools.shed, pools.short
        self._departures.set(pools.next_s)
