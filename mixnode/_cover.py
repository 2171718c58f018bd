"""The cover that mixes send: loops, and the packets that make up a minimum buffer.

A mix needs its own tree for both. All mixes share one budget of loops, and in each epoch a host
spends its part through a random few of its mixes. A mix only switches a loop of its own that
passes it on the way, so an observer who times that crossing can tell that it is a loop.
"""

from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.delivery import Loops, Purpose, Tag, Wrapper
from orbitmix.discovery import Epoch, Epochs
from orbitmix.errors import PeerError
from orbitmix.mixing import discipline_of
from orbitmix.packet import Arrival
from orbitmix.routes import Path, tree_bytes
from orbitmix.settings import MIB, Config
from orbitmix.transport import Endpoint

from ._trees import OwnTrees

_LOOPING_MIXES = 64
_MAX_TREE_BYTES = 32 * MIB
_FILLER_TRIES = 8


class MixCover:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        hold: Callable[[int, bytes, float, float], None],
    ) -> None:
        """`hold` puts a frame in a mix's pool, with its delay and the time that counts from."""
        self._settings = config.settings
        self._nodes = config.member.nodes
        self._scheduler = endpoint.scheduler
        self._rng = rng
        self._hold = hold
        self._draw_delay_s = discipline_of(config.settings.mix).draw_delay_s
        self._wrapper = Wrapper(config, self._scheduler, rng)
        self.loops = Loops(config, self._scheduler, rng, self._wrapper)
        self.epochs = Epochs(config, endpoint, lambda: self._trees.fetch())
        satellites = len(config.roster.satellites)
        self._loop_rate = self._settings.mix.loop_rate * len(self._nodes) / satellites
        wanted = _LOOPING_MIXES
        if self._settings.mix.extra_hold_s:
            wanted = _MAX_TREE_BYTES // tree_bytes(satellites)
        self._trees: OwnTrees = OwnTrees(
            config, endpoint, self.epochs, partial(self._some_mixes, wanted)
        )
        if self._settings.traffic.cover and self._loop_rate:
            self._scheduler.at(self._scheduler.now_s, self._loop)

    def problems(self) -> list[str]:
        return self._wrapper.failures.problems()

    def filler(self, mix: int) -> bytes | None:
        """A packet that another mix will drop. It passes no pool, so it never calls for more."""
        if (epoch := self.epochs.usable(mix)) is None:
            return None
        for _ in range(_FILLER_TRIES):
            nodes = epoch.routes.route(self._rng.choice(epoch.routes.mixes), mix)
            if nodes and 1 < len(nodes) <= self._wrapper.geometry.segment_hops:
                nodes.reverse()
                if self._settings.paths.mixes == "all":  # No other packet passes a mix by.
                    end = next(at for at in range(1, len(nodes)) if epoch.routes.is_mix[nodes[at]])
                    del nodes[end + 1 :]
                self._scheduler.counters["cover_sent"] += 1
                way = self._wrapper.itinerary(epoch, Path(nodes, []))
                return self._wrapper.packet(way, Tag(Purpose.FORWARD), None)
        return None

    def receive(self, arrival: Arrival) -> None:
        tag = Tag.unpack(arrival.tag)
        if tag.purpose == Purpose.FORWARD:
            self._scheduler.counters["cover_received"] += 1
        elif not self.loops.note_return(tag.id, arrival.payload):
            raise PeerError("unexpected_reply")

    def _some_mixes(self, most: int, epoch: Epoch) -> list[int]:
        ours = [mix for mix in epoch.routes.mixes if mix in self._nodes]
        return self._rng.sample(ours, min(len(ours), most))

    def _loop(self) -> None:
        now_s = self._scheduler.now_s
        self._scheduler.at(now_s + self._rng.expovariate(self._loop_rate), self._loop)
        epoch = self.epochs.usable()
        if epoch and epoch.routes.trees:
            mix = self._rng.choice(list(epoch.routes.trees))
            delay_s = self._draw_delay_s(epoch.routes.mean_delay_s[mix], self._rng)
            leaves_s = now_s + delay_s + self._settings.mix.extra_hold_s
            if frame := self.loops.make(epoch, mix, 0, leaves_s):
                self._hold(mix, frame, delay_s, now_s)
