"""Sites that move, as the rows of a table: time, latitude, longitude, height and name."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from orbitmix.errors import InputError, quoted

from ._earth import RADIUS_KM
from ._site_columns import metres_per_unit
from ._sites import Site, make_site
from ._table import decimal_mark, parse_number, refuse_thousands, tidy_name
from ._times import UNIX_FROM_S, TimeColumn
from ._track import Point, Track

LIMIT_POINTS = 500_000

_HEIGHTS_M = (-1000, 100_000)
_FASTEST_KM_S = 1.0  # Three times the speed of sound.
_LONGEST_LEG_KM = RADIUS_KM * math.radians(179)

Cells = dict[str, str]
"""A row's cells, by role."""


def read_tracks(
    path: Path, headings: Cells, rows: list[tuple[int, Cells]], warn: Callable[[str], None]
) -> list[Site]:
    """A site for each name. Rows with none go by the file's, and a lone point stands still."""
    mark = decimal_mark(cell for _, cells in rows for cell in cells.values())
    times = TimeColumn(headings["time"], (cells["time"] for _, cells in rows), mark)
    unit_m = metres_per_unit(headings.get("height", ""))
    sites: dict[str, Site] = {}
    points: dict[str, list[tuple[Point, int]]] = defaultdict(list)
    for line, cells in rows:
        name = tidy_name(cells.get("name", path.stem))
        try:
            if not name:
                raise InputError("the row has no name, so nothing tells whose track it is in")
            site = make_site(name, cells["latitude"], cells["longitude"], cells.get("mask", ""))
            if site.mask_deg not in (None, sites.setdefault(name, site).mask_deg):
                raise InputError(f"{quoted(name)} has another elevation mask in its first row")
            refuse_thousands(cells.get("height", ""), mark)
            height_m = _height_m(cells.get("height", ""), unit_m)
            point = Point(times.seconds(cells["time"]), site.lat_deg, site.lon_deg, height_m)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        points[name].append((point, line))
    return [_on_track(path, site, points[name], warn) for name, site in sites.items()]


def tracks_csv(sites: Iterable[Site]) -> str:
    """The tracks of those that have one, as `read_sites` reads them back to the last digit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "time_s", "lat_deg", "lon_deg", "height_m"])
    for site in sites:
        writer.writerows((site.name, *point) for point in (site.track.points if site.track else ()))
    return text.getvalue()


def _height_m(cell: str, unit_m: float) -> float:
    """NaN if the cell is empty."""
    try:
        height_m = parse_number(cell) * unit_m if cell else math.nan
    except ValueError as error:
        raise InputError(f"the height {quoted(cell)} {error}") from None
    low_m, high_m = _HEIGHTS_M
    if height_m < low_m or height_m > high_m:
        raise InputError(f"the height {quoted(cell)} is not from {low_m:,} to {high_m:,} m")
    return height_m


def _on_track(
    path: Path, site: Site, found: list[tuple[Point, int]], warn: Callable[[str], None]
) -> Site:
    points: list[Point] = []
    lines: list[int] = []
    who = quoted(site.name)
    for point, line in sorted(found, key=lambda each: each[0].time_s):
        if not points or point.time_s > points[-1].time_s:
            if points and points[-1].time_s < UNIX_FROM_S <= point.time_s:
                raise InputError(
                    f"{path}, line {line}: {who} has a date here, but seconds from the start on "
                    f"line {lines[-1]}"
                )
            points.append(point)
            lines.append(line)
        elif (point.lat_deg, point.lon_deg) != (points[-1].lat_deg, points[-1].lon_deg):
            raise InputError(
                f"{path}, line {line}: {who} is in another place at the same time on line "
                f"{lines[-1]}. Give times their seconds, and each track a name"
            )
    if len(points) == 1:
        return site
    track = Track(_with_heights(points))
    legs_km = track.legs_km()
    if legs_km.max() > _LONGEST_LEG_KM:
        raise InputError(
            f"{path}, line {lines[legs_km.argmax() + 1]}: {who} goes to the other side of the "
            "Earth: add a point that says which way"
        )
    speeds_km_s = legs_km / np.diff([point.time_s for point in points])
    if speeds_km_s.max() > _FASTEST_KM_S:
        warn(
            f"{path}, line {lines[speeds_km_s.argmax() + 1]}: {who} gets here at "
            f"{3600 * speeds_km_s.max():,.0f} km/h; a time that is a plain number is in seconds"
        )
    _, lat_deg, lon_deg, height_m = track.points[0]
    return replace(site, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, track=track)


def _with_heights(points: list[Point]) -> tuple[Point, ...]:
    """A height that is missing lies between those around it, or is 0 if all are."""
    times_s, _, _, heights_m = np.array(points).T
    known = ~np.isnan(heights_m)
    filled = np.interp(times_s, times_s[known], heights_m[known]) if known.any() else known * 0.0
    return tuple(p._replace(height_m=h) for p, h in zip(points, filled.tolist(), strict=True))
