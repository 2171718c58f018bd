"""Turns a path into a Sphinx packet or a reply block, drawing each mix's delay."""

from random import Random

from orbitmix.discovery import Epoch
from orbitmix.mixing import draw_delay_s
from orbitmix.packet import MAX_DELAY_S, Hop, ReplyKeys, make_reply_block, wrap
from orbitmix.routes import Path, PathChooser
from orbitmix.settings import Config

from ._payloads import Tag

_LINK_S = 0.015  # More than most links take.


class Wrapper:
    def __init__(self, config: Config, rng: Random) -> None:
        self._mixing = config.settings.mix
        self._rng = rng
        self.geometry = geometry = config.geometry
        self.paths = PathChooser(
            config.settings.paths, geometry.segment_hops, geometry.route_hops, rng
        )

    def packet(
        self, epoch: Epoch, path: Path, tag: Tag, message: bytes | None
    ) -> tuple[bytes, float]:
        """A frame, and the longest that it should take to arrive."""
        hops, transit_s = self._hops(epoch, path)
        return wrap(self.geometry, epoch.document.key_epoch, hops, tag.pack(), message), transit_s

    def reply_block(self, epoch: Epoch, path: Path, tag: Tag) -> tuple[bytes, ReplyKeys, float]:
        hops, transit_s = self._hops(epoch, path)
        block, keys = make_reply_block(self.geometry, epoch.document.key_epoch, hops, tag.pack())
        return block, keys, transit_s

    def _hops(self, epoch: Epoch, path: Path) -> tuple[list[Hop], float]:
        means_s = [epoch.routes.mean_delay_s[mix] for mix in path.mixes]
        delays_s = [min(draw_delay_s(self._mixing, m, self._rng), MAX_DELAY_S) for m in means_s]
        hops = [
            Hop(segment, epoch.keys[segment[-1]], delay_s)
            for segment, delay_s in zip(path.segments, [*delays_s, 0.0], strict=True)
        ]
        held_s = sum(delays_s) + len(delays_s) * self._mixing.extra_hold_s
        return hops, held_s + len(path.nodes) * _LINK_S
