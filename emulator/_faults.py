"""Unplanned faults: which are in force, and which links they take down."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from orbitmix.errors import InputError
from orbitmix.orbits import Snapshot
from orbitmix.protocol import Fault, FaultChange, Outage

_MEAN_EARTH_RADIUS_KM = 6371.0
_MAX_OUTAGES = 4096


def in_force(outages: Sequence[Outage], time_s: float) -> list[Fault]:
    return [o.fault for o in outages if o.from_s <= time_s < (o.until_s or np.inf)]


def changed(
    outages: Sequence[Outage], changes: Sequence[FaultChange], now_s: float, keep_s: float
) -> list[Outage]:
    """`outages` after `changes`, less those that ended more than `keep_s` ago."""
    kept = [
        Outage(o.fault, o.from_s, o.until_s)
        for o in outages
        if o.until_s is None or o.until_s > now_s - keep_s
    ]
    for change in sorted(changes, key=lambda change: change.in_s):
        when_s = now_s + change.in_s
        if change.action == "cut" and change.fault:
            until_s = None if change.for_s is None else when_s + change.for_s
            kept.append(Outage(change.fault, when_s, until_s))
            continue
        for outage in kept:
            # Restoring everything now also calls off what a scenario has yet to do.
            concerned = outage.from_s <= when_s or not (change.fault or change.in_s)
            if concerned and (change.fault is None or _place(change.fault) == _place(outage.fault)):
                outage.until_s = min(outage.until_s or when_s, when_s)
    if len(kept) > _MAX_OUTAGES:
        raise InputError(f"there can be at most {_MAX_OUTAGES} faults at a time")
    return kept


def marked(outages: list[Outage], snapshot: Snapshot) -> list[Outage]:
    """Says of each cut link whether the snapshot lacks it anyway."""
    links = [outage.fault.link for outage in outages]
    near = snapshot.pairs[np.isin(snapshot.pairs[:, 0], [min(link) for link in links if link])]
    existing = {(a, b) for a, b in near.tolist()}
    return [
        replace(outage, no_such_link=(min(link), max(link)) not in existing) if link else outage
        for outage, link in zip(outages, links, strict=True)
    ]


def _place(fault: Fault) -> object:
    return sorted(fault.link or ()), fault.satellite, fault.region


def surviving(snapshot: Snapshot, faults: Sequence[Fault]) -> NDArray[np.bool_]:
    """Which of the snapshot's links `faults` leave up."""
    a, b = snapshot.pairs.T
    up = np.ones(len(a), dtype=bool)
    for fault in faults:
        if fault.link:
            up &= (a != min(fault.link)) | (b != max(fault.link))
        if fault.satellite is not None and fault.drop is None:
            up &= (a != fault.satellite) & (b != fault.satellite)
        if fault.region:
            lat_deg = np.append(snapshot.lat_deg, [site.lat_deg for site in snapshot.sites])
            lon_deg = np.append(snapshot.lon_deg, [site.lon_deg for site in snapshot.sites])
            lat, lon = np.radians(lat_deg), np.radians(lon_deg)
            centre_lat, centre_lon = np.radians(fault.region[:2])
            cosine = np.sin(lat) * np.sin(centre_lat)
            cosine += np.cos(lat) * np.cos(centre_lat) * np.cos(lon - centre_lon)
            inside = np.arccos(cosine.clip(-1, 1)) * _MEAN_EARTH_RADIUS_KM <= fault.region[2]
            up &= ~(inside[a] | inside[b])
    return up
