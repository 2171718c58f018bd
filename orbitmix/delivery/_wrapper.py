"""Draws the delays for a path, and turns the result into a Sphinx packet or a reply block."""

from functools import cache
from random import Random
from typing import NamedTuple

from orbitmix.discovery import Epoch
from orbitmix.links import LinkModel
from orbitmix.mixing import discipline_of
from orbitmix.packet import MAX_DELAY_S, Blank, Hop, ReplyKeys, make_blank, make_reply_block, wrap
from orbitmix.plugins import Failures
from orbitmix.routes import Path, PathChooser, PathSearch
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._payloads import Tag


class Itinerary(NamedTuple):
    """All that a packet will do on the links."""

    epoch: Epoch
    path: Path
    hops: list[Hop]
    transit_s: float
    """The longest that it should take."""


def _search_for(config: Config, scheduler: Scheduler) -> type[PathSearch]:
    """A mixnode chooses too few paths to gain by compiling."""
    if not scheduler.timing.compiled or config.own.role != "provider":
        return PathSearch
    from orbitmix.compiled.paths import CompiledSearch  # Loads Numba.

    return CompiledSearch


class Wrapper:
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        self.failures = Failures(scheduler)
        """A slot whose path strategy fails stays empty: a path by any other would stand out."""
        self._extra_hold_s = config.settings.mix.extra_hold_s
        self._draw_delay_s = discipline_of(config.settings.mix).draw_delay_s
        self._rng = rng
        self.geometry = geometry = config.geometry
        satellites = len(config.roster.satellites)
        links = LinkModel(config.settings.links, satellites, geometry.datagram_bytes)
        self._longest_on_links_s = cache(links.longest_s)  # Bounded by the longest route.
        hops, search = (geometry.segment_hops, geometry.route_hops), _search_for(config, scheduler)
        self.paths = PathChooser(config.settings.paths, *hops, rng, self.failures.note, search)

    def itinerary(self, epoch: Epoch, path: Path) -> Itinerary:
        *to_mixes, last = path.segments
        keys, means_s = epoch.keys, epoch.routes.mean_delay_s
        hops, transit_s = [], self._longest_on_links_s(len(path.nodes))
        for segment in to_mixes:
            mix = segment[-1]
            delay_s = min(self._draw_delay_s(means_s[mix], self._rng), MAX_DELAY_S)
            hops.append(Hop(segment, keys[mix], delay_s))
            transit_s += delay_s + self._extra_hold_s
        hops.append(Hop(last, keys[last[-1]], 0.0))
        return Itinerary(epoch, path, hops, transit_s)

    def packet(self, way: Itinerary, tag: Tag, message: bytes | None) -> bytes:
        return wrap(self.geometry, way.epoch.document.key_epoch, way.hops, tag.pack(), message)

    def blank(self, way: Itinerary, tag: Tag) -> Blank:
        return make_blank(self.geometry, way.epoch.document.key_epoch, way.hops, tag.pack())

    def reply_block(self, way: Itinerary, tag: Tag) -> tuple[bytes, ReplyKeys]:
        return make_reply_block(self.geometry, way.epoch.document.key_epoch, way.hops, tag.pack())
