"""Sites that move, as the rows of a table: time, latitude, longitude, height and name."""

import csv
import io
import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.tables import (
    Cells,
    Record,
    Table,
    decimal_mark,
    is_absent,
    parse_number,
    refuse_thousands,
    tidy_name,
)

from ._earth import RADIUS_KM
from ._site_columns import FOOT_M, has_day_first, local_zone, metres_per_unit
from ._sites import Site, make_site
from ._times import UNIX_FROM_S, TimeColumn
from ._track import Point, Track

LIMIT_POINTS = 500_000

_HEIGHTS_M = (-1000, 100_000)
_FASTEST_KM_S = 1.0  # Three times the speed of sound.
_LONGEST_LEG_KM = RADIUS_KM * math.radians(179)
# Two receivers that hear one vehicle in the same second differ by less than this.
_SAME_PLACE_KM = 1.0
_FAR_KM = 500
_FRACTION = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$).*\..*")
_ZONED = re.compile(r"(Z|[+-]\d\d:?\d\d)$")

_Numbered = list[tuple[Point, int]]
"""Points with their lines."""


def track_key(cells: Cells) -> tuple[str, str]:
    """The same for the rows of one track."""
    if cells.get("line") or cells.get("vehicle"):
        return cells.get("line", ""), cells.get("vehicle", "")
    return "", tidy_name(cells.get("name", ""))


def read_tracks(
    table: Table,
    columns: dict[str, int],
    rows: list[Record],
    default_name: str,
    no_fix: list[int],
    warn: Callable[[str], None],
) -> dict[Site, Cells]:
    """A site for each track, with its first row. Adds the lines that it skips to `no_fix`."""
    heading = table.header[columns["time"]]
    if local_zone(heading) and not all(_ZONED.search(cells["time"]) for _, cells in rows):
        raise table.error(
            table.header_line, f"{quoted(heading)} is local time: give dates and times in UTC"
        )
    mark = decimal_mark(cell for _, cells in rows for cell in cells.values())
    cells_of_times = (cells["time"] for _, cells in rows)
    times = TimeColumn(heading, cells_of_times, mark, day_first=has_day_first(table.header))
    unit_m = metres_per_unit(table.header, columns.get("height"))
    heights = (cells.get("height", "") for _, cells in rows)
    # Nobody gives feet to three places, so among whole numbers 35.000 has a thousands separator.
    height_mark = "," if unit_m == FOOT_M and not any(map(_FRACTION.fullmatch, heights)) else mark
    found: dict[Site, Cells] = {}
    for own in _grouped(table, rows):
        names = (cells.get("name", "") for _, cells in own)
        name = next((each for each in names if not is_absent(each)), own[0][1].get("name", ""))
        name = name or own[0][1].get("vehicle", "")
        stands = all(is_absent(cells["time"]) for _, cells in own)
        name = name or ("" if stands else default_name)
        sites: list[Site] = []
        points: _Numbered = []
        for line, cells in own:
            try:
                site = make_site(name, cells["latitude"], cells["longitude"], cells.get("mask", ""))
                if stands or not sites:
                    sites.append(site)
                if stands:
                    continue
                if site.mask_deg not in (None, sites[0].mask_deg):
                    raise InputError(f"{quoted(name)} has another elevation mask in its first row")
                for each in {mark, height_mark}:
                    refuse_thousands(cells.get("height", ""), each)
                height_m = _height_m(cells.get("height", ""), unit_m)
                time_s = times.seconds(cells["time"])
            except InputError as error:
                raise table.error(line, error) from None
            points.append((Point(time_s, site.lat_deg, site.lon_deg, height_m), line))
        if points:
            points.sort(key=lambda each: each[0].time_s)
            sites = [_on_track(table, sites[0], _without_zeros(points, no_fix), warn)]
        found |= dict.fromkeys(sites, own[0][1])
    return found


def _grouped(table: Table, rows: list[Record]) -> list[list[Record]]:
    """The rows of each track. In a file of one track, some rows may lack its name."""
    groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for line, cells in rows:
        groups[track_key(cells)].append((line, cells))
    nameless = [line for line, cells in groups.get(("", ""), []) if not is_absent(cells["time"])]
    named = [own for key, own in groups.items() if any(key) and not is_absent(own[0][1]["time"])]
    if nameless and len(named) > 1:
        raise table.error(nameless[0], "the row has no name, so nothing tells whose track it is in")
    if nameless and named:
        named[0] += groups.pop(("", ""))
    return list(groups.values())


def tracks_csv(sites: Iterable[Site]) -> str:
    """The tracks of those that have one, as `read_sites` reads them back to the last digit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "time_s", "lat_deg", "lon_deg", "height_m"])
    for site in sites:
        writer.writerows((site.name, *point) for point in (site.track.points if site.track else ()))
    return text.getvalue()


def _height_m(cell: str, unit_m: float) -> float:
    """NaN if the cell gives none."""
    if is_absent(cell):
        return math.nan
    if cell.lower() == "ground":  # As aircraft report it.
        return 0.0
    try:
        height_m = parse_number(cell) * unit_m
    except ValueError as error:
        raise InputError(f"the height {quoted(cell)} {error}") from None
    low_m, high_m = _HEIGHTS_M
    if height_m < low_m or height_m > high_m:
        raise InputError(f"the height {quoted(cell)} is not from {low_m:,} to {high_m:,} m")
    return height_m


def _km_apart(a: Point, b: Point) -> float:
    return float(Track((a, b)).legs_km()[0])


def _without_zeros(points: _Numbered, no_fix: list[int]) -> _Numbered:
    """A receiver with no fix says 0, 0. That is a place too, but not for one who was far away."""
    others = [point for point, _ in points if point.lat_deg or point.lon_deg]
    if len(others) < 2:
        return points
    kept = []
    for point, line in points:
        if not (point.lat_deg or point.lon_deg):
            after = bisect_left(others, point.time_s, key=lambda other: other.time_s)
            if any(
                _km_apart(point, other)
                > max(_FAR_KM, _FASTEST_KM_S * abs(other.time_s - point.time_s))
                for other in others[max(after - 1, 0) : after + 1]
            ):
                no_fix.append(line)
                continue
        kept.append((point, line))
    return kept


def _on_track(table: Table, site: Site, found: _Numbered, warn: Callable[[str], None]) -> Site:
    points: list[Point] = []
    lines: list[int] = []
    who = quoted(site.name)
    for point, line in found:
        if not points or point.time_s > points[-1].time_s:
            if points and points[-1].time_s < UNIX_FROM_S <= point.time_s:
                raise table.error(
                    line,
                    f"{who} has a date here, but seconds from the start on "
                    f"{table.unit} {lines[-1]}",
                )
            points.append(point)
            lines.append(line)
        elif point[1:3] != points[-1][1:3] and _km_apart(point, points[-1]) > _SAME_PLACE_KM:
            raise table.error(
                line,
                f"{who} is in another place at the same time on {table.unit} {lines[-1]}. "
                "Give times their seconds, and each track a name",
            )
    if len(points) == 1:
        return site
    track = Track(_with_heights(points))
    legs_km = track.legs_km()
    if legs_km.max() > _LONGEST_LEG_KM:
        raise table.error(
            lines[legs_km.argmax() + 1],
            f"{who} goes to the other side of the Earth: add a point that says which way",
        )
    speeds_km_s = legs_km / np.diff([point.time_s for point in points])
    if speeds_km_s.max() > _FASTEST_KM_S:
        warn(
            f"{table.at(lines[speeds_km_s.argmax() + 1])}: {who} gets here at "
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
