"""Points and timed lines, from any map format or from one column, as a row for each point."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from orbitmix.errors import InputError, quoted
from orbitmix.words import counted

from ._cells import is_absent, keyword, words
from ._table import Cells, Record, Table

WKT_START = (
    r"(?:SRID=(?P<system>\d+);)?(?P<kind>(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r" ?(?P<axes>Z?M?) ?"
)

_WKT = re.compile(rf"{WKT_START}(?P<body>\(.*\)|EMPTY)", re.IGNORECASE | re.DOTALL)
_MOST_POINTS = 1_000_000
# WGS 84, and the systems that lie within metres of it: NAD83, ETRS89 and GDA.
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4269|4258|4283|7844)\b")
_ZERO = re.compile(r"[0.]*")
_LATITUDE_FIRST = re.compile(r"LAT(ITUDE)? ?(LON|LNG)")
_LONGITUDE_FIRST = re.compile(r"(LON|LONG|LONGITUDE|LNG) ?LAT")
_PLACE = re.compile(
    r"(THE|GPS|GEO|WKT)?(WKT|GEOM|GEOMETRY|SHAPE|POINT|POS|POSITION|LOC|LOCATION|COORD(INATE)?S?|GPS)"
    r"|\w{0,12}(LAT(ITUDE)?(LON|LONG|LONGITUDE|LNG)|(LON|LONG|LONGITUDE|LNG)LAT(ITUDE)?)"
)
_PAIRS = (
    re.compile(r"([^;]*);([^;]*)"),
    re.compile(r"(\d[^NSEW]*[NSEW])[ ,/]*(\d[^NSEW]*[NSEW])"),
    re.compile(r"([NSEW][^NSEW]*\d[°'\"′″]?)[ ,/]*([NSEW][^NSEW]*)"),
    re.compile(r"([^,]*),([^,]*)"),
    re.compile(r"([^ /]+?),?[ /]+([^ /]+)"),
)


class Point(NamedTuple):
    lon: str = ""
    lat: str = ""
    height_m: str = ""
    time: str = ""


class Shape(NamedTuple):
    kind: str
    """A point, line or area."""
    points: list[Point]


@dataclass
class Feature:
    line: int
    properties: Cells
    shapes: list[Shape] = field(default_factory=list)


def check_system(name: str) -> None:
    if not _IN_DEGREES.search(name):
        raise InputError(
            f"the coordinates are in the system {quoted(name)}: export them in WGS 84 (EPSG:4326)"
        )


def table_of(features: Iterable[Feature], unit: str = "line") -> Table:
    """The points of one line share a `track_fid`, which is GDAL's heading for that."""
    records: list[Record] = []
    left_out: Counter[str] = Counter()
    for number, feature in enumerate(features):
        points: list[tuple[Point, Cells]] = []
        for kind, own in feature.shapes or [Shape("point", [Point()])]:
            if kind == "point":
                points += [(point, {}) for point in own]
            elif kind == "line" and any(point.time for point in own):
                points += [(point, {"track_fid": f"line {number}"}) for point in own]
            else:
                left_out["lines with no times" if kind == "line" else "areas"] += 1
        if len(records) + len(points) > _MOST_POINTS:
            raise InputError(f"the points are too many: the limit is {_MOST_POINTS:,}")
        for point, track in points:
            given = {"lat": point.lat, "lon": point.lon, **track}
            if point.time:
                given["time"] = point.time
            if point.height_m:
                given["height_m"] = point.height_m
            records.append((feature.line, feature.properties | given))
    others = " and ".join(f"{kind} ({count:,})" for kind, count in left_out.items())
    if not records:
        raise InputError(
            f"there are only {others}: a site is a point, and a track needs a time at each point"
            if others
            else "there are no points or tracks"
        )
    # Flat maps write 0, and may have the true height as a property.
    if all(_ZERO.fullmatch(cells.get("height_m", "")) for _, cells in records):
        for _, cells in records:
            cells.pop("height_m", None)
    table = Table.of(records, unit, ("lat", "lon", "height_m", "time", "track_fid"))
    table.warnings += [f"{others} are left out"] * bool(others)
    return table


def is_place_heading(heading: str) -> bool:
    is_one_cell = not re.search(r"[;\t|]", heading)  # Or the line was split at the wrong mark.
    return is_one_cell and bool(_PLACE.fullmatch(keyword(heading)))


def with_places(table: Table) -> Table:
    """`table` with the column that holds whole places, as WKT or as pairs, in two."""
    rows, width = list(table.rows), len(table.header)
    fitting = [at for at, heading in enumerate(table.header) if is_place_heading(heading)]
    # A `location` may be a town's name, and a `point` a number.
    at = max(fitting, key=lambda at: sum(_could_be_place(row[at : at + 1]) for _, row in rows[:99]))
    heading, features, assumed = table.header[at], [], set[str]()
    # Flightradar24 documents its order.
    known = table.header[:4] == ["Timestamp", "UTC", "Callsign", "Position"]
    for line, row in rows:
        try:
            if len(row) <= at or any(row[width:]):
                raise InputError(
                    f"the row has {counted(len(row), 'cell')} but the first has {width}"
                )
            shapes = _place(row[at], heading, assumed.add)
        except InputError as error:
            raise table.error(line, error) from None
        others = zip(table.header, row, strict=False)
        features.append(Feature(line, {k: cell for k, cell in others if k != heading}, shapes))
    try:
        placed = table_of(features, table.unit)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return replace(placed, source=table.source, warnings=placed.warnings + [*assumed] * (not known))


def _could_be_place(cells: list[str]) -> bool:
    return any(re.search(r"\d[^\d.]+\d", cell) for cell in cells)


def _place(cell: str, heading: str, assume: Callable[[str], None]) -> list[Shape]:
    if match := _WKT.fullmatch(cell):
        return _wkt(match)
    if is_absent(bare := cell.strip("()[] ").upper()) or not bare.strip(",; "):
        return []
    pair = len(bare) < 100 and next(filter(None, (each.fullmatch(bare) for each in _PAIRS)), None)
    if not pair:
        raise InputError(f"{quoted(cell)} is neither two coordinates nor WKT, as in POINT (10 60)")
    first, second = (part.strip() for part in pair.groups())
    lettered = re.search(r"^[NSEW] ?\d|[\d°'\"′″] ?[NSEW]$", first)
    if lettered:
        lon_first = "E" in lettered[0] or "W" in lettered[0]
    else:
        lon_first = bool(_LONGITUDE_FIRST.search(words(heading)))
    if not (lettered or lon_first or _LATITUDE_FIRST.search(words(heading))):
        advice = f"call {quoted(heading)} lat_lon or lon_lat"
        # People put the latitude first. Programs' lists come in either order.
        if cell.startswith("["):
            raise InputError(f"{quoted(cell)} could have either coordinate first: {advice}")
        assume(f"the latitude is assumed to come first; to be sure, {advice}")
    return [Shape("point", [Point(first, second) if lon_first else Point(second, first)])]


def _wkt(match: re.Match[str]) -> list[Shape]:
    """A line's measure, M, is its time, as in PostGIS's trajectories."""
    kind, axes, body = (match[part].upper() for part in ("kind", "axes", "body"))
    if match["system"]:
        check_system(f"EPSG:{match['system']}")
    if body == "EMPTY":
        return []
    if "POLYGON" in kind:
        return [Shape("area", [])]
    if kind == "GEOMETRYCOLLECTION":
        raise InputError("a GEOMETRYCOLLECTION is not read: give each part a row")
    if body.count(",") > _MOST_POINTS:
        raise InputError(f"the points are too many: the limit is {_MOST_POINTS:,}")
    points = []
    for position in re.sub(r"[()]", " ", body).split(","):
        numbers = position.split()
        if len(numbers) not in ((2 + len(axes),) if axes else (2, 3, 4)):
            raise InputError(
                f"{quoted(position.strip())} is not a position in {kind} {axes}".strip()
            )
        if axes == "M":
            numbers.insert(2, "")
        points.append(Point(*numbers[: 3 if "POINT" in kind else 4]))
    return [Shape("point" if "POINT" in kind else "line", points)]
