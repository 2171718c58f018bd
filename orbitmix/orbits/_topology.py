"""Which satellites and sites are linked at a given time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.tables import parameter

from ._constellation import Constellation
from ._earth import (
    DAY_S,
    Floats,
    Ints,
    in_sight,
    lat_lon_deg,
    norm,
    pyephem_latitude_deg,
    surface,
)
from ._sites import Site
from ._snapshot import Snapshot
from ._times import format_time
from .link_models import Links, make_model, read_links


class _Unsaid(str):
    """A default that can be told from the same text given by a caller."""


_OWN_OR_GRID = _Unsaid("grid")


class Topology:
    """A constellation's links under a model. `at` depends on nothing but the time it is given.

    `links` is `grid`, `grid:3`, `range:KM`, `file:PATH` or the name of a link rule, whose code it
    runs; left out or None, it is the list in Hypatia's folder if there is one. `ground` is
    `elevation:DEG` or `range:KM`, or None for the constellation's own convention. A site's own mask
    replaces the rule's elevation. `warnings` says what was assumed or left out.
    """

    def __init__(
        self,
        constellation: Constellation,
        sites: Sequence[Site] = (),
        links: Links | None = _OWN_OR_GRID,
        ground: str | None = None,
    ) -> None:
        self.constellation = constellation
        self.sites = tuple(sites)
        if links is None or isinstance(links, str):
            links = read_links(None if links is _OWN_OR_GRID else links, constellation)
        self._links = links
        self.links = str(links)
        self.warnings = [] if isinstance(links, str) else list(links.warnings)
        self.ground = constellation.ground if ground is None else ground
        mask_deg, self._ground_range_km = _parse_ground(self.ground)
        self._masks_deg = [mask_deg if s.mask_deg is None else s.mask_deg for s in self.sites]
        self._model = make_model(links, constellation)
        self._moves = any(site.track for site in self.sites)
        self._standing = self._places(self.sites)
        self.warnings += filter(None, map(self._late_or_early, self.sites))

    def __reduce__(self) -> tuple[Any, ...]:
        return Topology, (self.constellation, self.sites, self._links, self.ground)

    def at(self, time_s: float) -> Snapshot:
        positions_km = self.constellation.positions_km(time_s)
        sites, (sites_km, zeniths) = self.sites, self._standing
        if self._moves:
            sites = tuple(site.at(time_s, self.constellation.start_s) for site in sites)
            sites_km, zeniths = self._places(sites)
        nodes_km = np.concatenate([positions_km, sites_km])
        in_orbit, blocked = self._orbit_links(time_s, positions_km)
        a, b = np.concatenate([in_orbit, *self._ground_links(positions_km, sites_km, zeniths)]).T
        keys = np.sort(np.minimum(a, b) * len(nodes_km) + np.maximum(a, b))
        a, b = np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(nodes_km))
        lat_deg, lon_deg = map(np.nan_to_num, lat_lon_deg(positions_km))
        return Snapshot(
            time_s,
            len(positions_km),
            np.column_stack([a, b]).astype(np.int32),
            norm(nodes_km[a] - nodes_km[b]),
            lat_deg,
            lon_deg,
            blocked,
            self.constellation.names,
            sites,
        )

    def _places(self, sites: Sequence[Site]) -> tuple[Floats, Floats]:
        """Positions in km, and the unit vectors to their zeniths."""
        rows = [(site.lat_deg, site.lon_deg, site.height_m) for site in sites]
        lat_deg, lon_deg, height_m = np.array(rows, float).reshape(-1, 3).T
        if self.constellation.sites_as_pyephem:
            lat_deg = pyephem_latitude_deg(lat_deg)
        ground_km, zeniths = surface(lat_deg, lon_deg)
        return ground_km + zeniths * height_m[:, None] / 1000, zeniths

    def _late_or_early(self, site: Site) -> str:
        """A warning if its track is of another time, as today's is for a preset of 2000."""
        if site.track is None:
            return ""
        start_s, points = self.constellation.start_s, site.track.points
        first_s, last_s = (points[at].time_s + site.track.offset_s(start_s) for at in (0, -1))
        if first_s - DAY_S < start_s < last_s:
            return ""
        return (
            f"{quoted(site.name)} stands still: its track runs from {format_time(first_s)} to "
            f"{format_time(last_s)}, but time starts at {format_time(start_s)}. Choose another "
            "start with --at or time.start"
        )

    def _orbit_links(self, time_s: float, positions_km: Floats) -> tuple[Ints, int]:
        """Those that are up, and how many the Earth blocks."""
        pairs = self._model.links(time_s, positions_km)
        if self._model.avoids_earth:
            return pairs, 0
        clear = in_sight(positions_km, pairs)
        hidden = pairs[~clear & ~np.isnan(positions_km[pairs, 0]).any(axis=1)]
        return pairs[clear], len(np.unique(np.sort(hidden, axis=1), axis=0))

    def _ground_links(self, positions_km: Floats, sites_km: Floats, zeniths: Floats) -> list[Ints]:
        links = []
        places = zip(sites_km, zeniths, self._masks_deg, strict=True)
        for node, (site_km, zenith, mask_deg) in enumerate(places, len(positions_km)):
            height_km = positions_km @ zenith - site_km @ zenith
            risen = np.flatnonzero(height_km > 0)
            range_km = norm(positions_km[risen] - site_km)
            high = height_km[risen] >= math.sin(math.radians(mask_deg)) * range_km
            seen = risen[high & (range_km <= self._ground_range_km)]
            links.append(np.column_stack([seen, np.full_like(seen, node)]))
        return links


def _parse_ground(spec: str) -> tuple[float, float]:
    """The lowest elevation in degrees and the longest range in km."""
    if 0 <= (mask_deg := parameter(spec, "elevation")) < 90:
        return mask_deg, math.inf
    if (range_km := parameter(spec, "range")) > 0:
        return 0.0, range_km
    raise InputError(
        f"the ground rule {quoted(spec)} is not elevation:DEG from 0 to below 90 or range:KM "
        "above 0, as in elevation:25"
    )
