"""The models that say which satellites are linked, and how a user names one.

A model is made in two steps. `read_links` reads whatever its name refers to, where the user's
files are. What that gives can be pickled, and `make_model` builds on it in any process.
"""

import math
import os
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Protocol

import numpy as np
import scipy  # It loads each of its parts on first use.

from orbitmix.errors import InputError, quoted
from orbitmix.plugins import LINK_RULE, pin
from orbitmix.tables import parameter

from . import _hypatia
from ._constellation import Constellation
from ._earth import Floats, Ints, in_sight
from ._grid import Grid
from ._link_list import LinkList, read_link_list
from ._link_rule import LinkRule, OwnLinks

LIMIT_LINKS = 5_000_000

Links = str | LinkList | LinkRule
"""A model that needs no file. Its `str` is its name, and its `repr` changes if its links do."""


class LinkModel(Protocol):
    @property
    def avoids_earth(self) -> bool:
        """If not, `Topology` takes down the links that are out of sight, and counts them."""

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        """Pairs of satellites, in any order and perhaps repeated. A lost one's position is NaN."""


def read_links(spec: str | None, constellation: Constellation, folder: Path = Path()) -> Links:
    """With no `spec`, the constellation's own links or else the grid. Files are in `folder`."""
    if spec is None:
        own = _hypatia.file_in(constellation._folder, _hypatia.LINKS)
        return read_link_list(own, constellation) if own else "grid"
    if LINK_RULE.names_code(spec):
        return LinkRule(pin(LINK_RULE, spec))
    path = link_file(spec)
    return read_link_list(folder / path, constellation) if path else spec


def link_file(spec: str) -> Path | None:
    """The file in "file:PATH"."""
    kind, _, name = spec.strip().partition(":")
    # A shell leaves ~ alone after the colon, and Path's own method raises for an unknown user.
    return Path(os.path.expanduser(name)) if kind.lower() == "file" and name else None  # noqa: PTH111


def make_model(links: Links, constellation: Constellation) -> LinkModel:
    if isinstance(links, LinkRule):
        model_named = cache(partial(make_model, constellation=constellation))

        def built_in(name: str, time_s: float, positions_km: Floats) -> Ints:
            return model_named(str(name)).links(time_s, positions_km)

        return OwnLinks(links, constellation.names, built_in, LIMIT_LINKS)
    if not isinstance(links, str):
        return links
    if links.strip().lower() == "grid":
        return Grid(constellation)
    if (terminals := parameter(links, "grid")) in (3, 4):
        return Grid(constellation, int(terminals))
    if (range_km := parameter(links, "range")) > 0:
        return _WithinRange(range_km)
    raise InputError(
        f"the link model {quoted(links)} is not grid, grid:3, file:PATH or range:KM above 0, "
        "as in range:1450, nor a function as FILE.py:NAME or MODULE:NAME"
        + "".join(f", nor {name}" for name in sorted(LINK_RULE.entry_points()))
    )


@dataclass(frozen=True)
class _WithinRange:
    """Links every two satellites that are near enough and in sight, with no limit on terminals."""

    range_km: float

    avoids_earth = True

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        alive = np.flatnonzero(~np.isnan(positions_km[:, 0]))
        tree = scipy.spatial.KDTree(positions_km[alive])
        could_overflow = math.comb(len(alive), 2) > LIMIT_LINKS
        if could_overflow and tree.count_neighbors(tree, self.range_km) > 2 * LIMIT_LINKS:
            raise InputError(
                f"range:{self.range_km:g} gives over {LIMIT_LINKS:,} links: shorten it, or use grid"
            )
        pairs: Ints = alive[tree.query_pairs(self.range_km, output_type="ndarray")]
        return pairs[in_sight(positions_km, pairs)]
