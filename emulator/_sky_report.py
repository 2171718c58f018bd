"""Where the satellites and sites are and how they are linked, for the operator's live page."""

import math

import numpy as np
from numpy.typing import NDArray

from orbitmix.orbits import Snapshot
from orbitmix.protocol import Sky

FORESIGHT_S = 4.0
"""A report lets its reader move the satellites for at least this long."""

_MOST_LINKS = 50_000  # More would only paint the map over.


def sky_report(
    first: Snapshot, last: Snapshot, up: NDArray[np.bool_], emulated_s: float, speed: float
) -> Sky:
    """`up` says which links of `first` the faults leave."""
    return Sky(
        emulated_s,
        speed,
        first.time_s,
        last.time_s,
        _places(first),
        _places(last),
        int(up.sum()),
        _thinned(first, first.pairs[up]),
        _thinned(first, first.pairs[~up]),
        _site_places(first),
        _site_places(last),
    )


def _places(snapshot: Snapshot) -> bytes:
    places_deg = np.column_stack([snapshot.lon_deg, snapshot.lat_deg]).astype("<f4")
    places_deg[~places_deg.any(axis=1)] = np.nan  # SGP4 has lost these.
    return places_deg.tobytes()


def _site_places(snapshot: Snapshot) -> bytes:
    return np.array([(site.lon_deg, site.lat_deg) for site in snapshot.sites], "<f4").tobytes()


def _thinned(snapshot: Snapshot, pairs: NDArray[np.int32]) -> bytes:
    """Of too many links an even sample, with the ground links sampled apart."""
    to_ground = pairs[:, 1] >= snapshot.satellites
    kinds = pairs[~to_ground], pairs[to_ground]
    samples = [kind[:: max(1, math.ceil(len(kind) / _MOST_LINKS))] for kind in kinds]
    return np.concatenate(samples).astype("<u2").tobytes()
