"""Which satellites and sites are linked at a given time."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from orbitmix.errors import InputError, quoted

from ._constellation import Constellation
from ._earth import (
    LIGHT_KM_S,
    Floats,
    Ints,
    in_sight,
    lat_lon_deg,
    norm,
    pyephem_latitude_deg,
    surface,
)
from ._grid import Grid
from ._sites import Site
from ._table import parse_number

LIMIT_LINKS = 5_000_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The links at one time. Satellites are nodes 0 to N-1, and sites follow.

    `pairs` is sorted and unique, with the smaller node first. A satellite that SGP4 has lost has no
    links, and latitude and longitude 0.
    """

    time_s: float
    satellites: int
    pairs: NDArray[np.int32]
    length_km: Floats
    lat_deg: Floats
    lon_deg: Floats

    @property
    def delay_s(self) -> Floats:
        return self.length_km / LIGHT_KM_S


class Topology:
    """A constellation's links under a model. `at` depends on nothing but the time it is given.

    `links` is `grid` or `range:KM`. `ground` is `elevation:DEG` or `range:KM`, or None for the
    constellation's own convention. A site's own mask replaces the rule's elevation.
    """

    def __init__(
        self,
        constellation: Constellation,
        sites: Sequence[Site] = (),
        links: str = "grid",
        ground: str | None = None,
    ) -> None:
        self.constellation = constellation
        self.sites = tuple(sites)
        self.links = links
        self.ground = constellation.ground if ground is None else ground
        mask_deg, self._ground_range_km = _parse_ground(self.ground)
        self._masks_deg = [mask_deg if s.mask_deg is None else s.mask_deg for s in self.sites]
        self._model = _parse_links(links, constellation)
        lat_deg = np.array([site.lat_deg for site in self.sites], float)
        lon_deg = np.array([site.lon_deg for site in self.sites], float)
        if constellation.sites_as_pyephem:
            lat_deg = pyephem_latitude_deg(lat_deg)
        self._sites_km, self._zeniths = surface(lat_deg, lon_deg)

    def __reduce__(self) -> tuple[Any, ...]:
        return Topology, (self.constellation, self.sites, self.links, self.ground)

    def at(self, time_s: float) -> Snapshot:
        positions_km = self.constellation.positions_km(time_s)
        nodes_km = np.concatenate([positions_km, self._sites_km])
        found = [self._model.links(time_s, positions_km), *self._ground_links(positions_km)]
        a, b = np.concatenate(found).T
        keys = np.sort(np.minimum(a, b) * len(nodes_km) + np.maximum(a, b))
        a, b = np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(nodes_km))
        return Snapshot(
            time_s,
            len(positions_km),
            np.column_stack([a, b]).astype(np.int32),
            norm(nodes_km[a] - nodes_km[b]),
            *(np.nan_to_num(angle) for angle in lat_lon_deg(positions_km)),
        )

    def _ground_links(self, positions_km: Floats) -> list[Ints]:
        links = []
        places = zip(self._sites_km, self._zeniths, self._masks_deg, strict=True)
        for node, (site_km, zenith, mask_deg) in enumerate(places, len(positions_km)):
            height_km = positions_km @ zenith - site_km @ zenith
            risen = np.flatnonzero(height_km > 0)
            range_km = norm(positions_km[risen] - site_km)
            high = height_km[risen] >= math.sin(math.radians(mask_deg)) * range_km
            seen = risen[high & (range_km <= self._ground_range_km)]
            links.append(np.column_stack([seen, np.full_like(seen, node)]))
        return links


@dataclass(frozen=True)
class _WithinRange:
    """Links every two satellites that are near enough and in sight, with no limit on terminals."""

    range_km: float

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        alive = np.flatnonzero(~np.isnan(positions_km[:, 0]))
        tree = KDTree(positions_km[alive])
        could_overflow = math.comb(len(alive), 2) > LIMIT_LINKS
        if could_overflow and tree.count_neighbors(tree, self.range_km) > 2 * LIMIT_LINKS:
            raise InputError(
                f"range:{self.range_km:g} gives over {LIMIT_LINKS:,} links: shorten it, or use grid"
            )
        pairs: Ints = alive[tree.query_pairs(self.range_km, output_type="ndarray")]
        return pairs[in_sight(positions_km, pairs)]


def _parameter(spec: str, kind: str) -> float:
    """The number in "KIND:NUMBER". Anything else gives NaN, which fails every comparison."""
    given, _, number = spec.partition(":")
    with suppress(ValueError):
        # "1,450" could be either of two numbers.
        if given.strip().lower() == kind and "," not in number:
            return parse_number(number)
    return math.nan


def _parse_links(spec: str, constellation: Constellation) -> Grid | _WithinRange:
    if spec.strip().lower() == "grid":
        return Grid(constellation)
    if (range_km := _parameter(spec, "range")) > 0:
        return _WithinRange(range_km)
    raise InputError(
        f"the link model {quoted(spec)} is not grid or range:KM above 0, as in range:1450"
    )


def _parse_ground(spec: str) -> tuple[float, float]:
    """The lowest elevation in degrees and the longest range in km."""
    if 0 <= (mask_deg := _parameter(spec, "elevation")) < 90:
        return mask_deg, math.inf
    if (range_km := _parameter(spec, "range")) > 0:
        return 0.0, range_km
    raise InputError(
        f"the ground rule {quoted(spec)} is not elevation:DEG from 0 to below 90 or range:KM "
        "above 0, as in elevation:25"
    )
