"""Which column of a list of sites holds what: by its heading, or by a well-known layout."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

from orbitmix.errors import InputError, quoted
from orbitmix.tables import Table, find_rows, keyword, words

FOOT_M = 0.3048

# Best first, where a table has several.
_HEADINGS = {
    "latitude": ("LAT", "LATITUDE", "LATDEG", "LATITUDEDEG"),
    "longitude": ("LON", "LONGITUDE", "LONG", "LNG", "LONDEG", "LONGITUDEDEG"),
    "name": ("NAME", "SITE", "SITENAME", "CITY", "STATION", "PLACE", "LOCATION", "LABEL"),
    "mask": (),
    "country": ("COUNTRY", "COUNTRYNAME", "COUNTRYCODE", "ISO2"),
    "region": ("STATE", "PROVINCE", "REGION", "ADMINNAME", "STATENAME"),
}
# Failing those, a heading whose words, joined by spaces, fit one of these.
_PATTERNS = {
    "latitude": r"(.* )?(LAT|LATITUD(E|INE)?|BREITE(NGRAD)?)( .*)?",
    "longitude": r"(.* )?(LON|LONG|LNG|LONGITUD(E|INE)?|L(Ä|AE)NGE(NGRAD)?)( .*)?",
    "name": r"((GROUND|GS|ASCII|SITE|CITY|TOWN|STATION|GATEWAY|PLACE|LOCATION|NAME) ?)+"
    r"|NOM|NOMBRE|NOME|STADT|ORT|VILLE|CIUDAD",
    # "Elevation" alone is a height.
    "mask": r"(?!.* (M|KM|FT|METERS|METRES|FEET)$)"
    r"((.* )?MASK|(.* )?MIN(IMUM)? ?(EL(EV(ATION)?)?|HORIZON)"
    r"|EL(EV(ATION)?)? (MIN(IMUM)?|ANGLE|DEG(REES?)?))( .*)?",
}
_TIME = r"(BASE )?(T|TIME|TIME ?STAMP|DATE ?TIME|UTC|EPOCH|(ELAPSED|UNIX)( TIME)?|SECONDS)"
_HEIGHT = r"(H|HEIGHT|ALT|ALTITUDE|ELE|ELEV|ELEVATION|HÖHE)( (IN|MSL|M|METERS|METRES|KM|FT|FEET))*"
# For each role, best first.
_TRACK_PATTERNS = {
    "time": (
        rf"{_TIME}( (UTC|GMT|ISO|UNIX|NS|MS|S|SECS?|SECONDS|MIN|MINUTES|H|HOURS))*",
        r"(UTC|GPS|FIX|POSITION) (TIME|TIME ?STAMP|DATE ?TIME)|TIME POSITION|TS|WHEN",
        rf"{_TIME} (?P<zone>LOCAL|[A-Z]{{2,3}}T)",
    ),
    "date": (r"DATE( UTC)?|DATUM",),
    "height": (rf"((GEO|GPS) ?)?{_HEIGHT}", rf"BARO ?{_HEIGHT}|ALT (GEOM|BARO)|FEET|METERS|METRES"),
    # To trackers of aircraft, `track` alone is a direction.
    "name": (
        r"(VEHICLE|VESSEL|SHIP|AIRCRAFT|FLIGHT|CALL ?SIGN|MMSI|ICAO)( ?(NAME|ID))?"
        r"|TRACK ?(NAME|ID)",
        r"TRACK",
    ),
    # A vehicle sends its number with every position, but its name only now and then.
    "vehicle": (r"MMSI|ICAO( ADDRESS)?|HEX( ?(ID|IDENT))?",),
    "line": (r"TRACK FID",),
    "validity": (r"(GPS )?FIX (TYPE|QUALITY|STATUS|VALID)|GPS FIX|(POSITION )?VALID",),
    "fix": (r"FIX",),
}
# Trackers that leave their units out of the heading, each known by headings of its own.
_TRACKERS_HEIGHT_M = {
    frozenset({"TIMESTAMP", "UTC", "SPEED", "DIRECTION"}): FOOT_M,  # Flightradar24
    frozenset({"ALTITUDECHANGE", "GROUNDSPEED"}): 100 * FOOT_M,  # FlightAware's AeroAPI
    frozenset({"HEX", "ALTBARO"}): FOOT_M,  # dump1090 and readsb
}
_DANISH_AIS = "TYPEOFMOBILE"
_METRES = {"M": 1.0, "METERS": 1.0, "METRES": 1.0, "KM": 1000.0, "FT": FOOT_M, "FEET": FOOT_M}
_RADIANS = {"RAD", "RADIAN", "RADIANS"}
_BACKWARDS = {
    "latitude": ({"S", "SOUTH"}, {"N", "NORTH"}),
    "longitude": ({"W", "WEST"}, {"E", "EAST"}),
}


@dataclass(frozen=True)
class KnownLayout:
    """A kind of file that has no header. Each begins its rows with a number and a name."""

    description: str
    columns: dict[str, int]
    fits: Callable[[list[str]], bool]


_LAYOUTS = (
    KnownLayout(
        "Hypatia's: id, name, latitude, longitude, height",
        {"name": 1, "latitude": 2, "longitude": 3},
        lambda cells: len(cells) in (5, 8),
    ),
    KnownLayout(
        "GeoNames': id, name, ASCII name, other names, latitude, longitude and so on",
        {"name": 1, "latitude": 4, "longitude": 5, "country": 8},
        lambda cells: len(cells) == 19,
    ),
)


def find_known_layout(text: str) -> tuple[Table, dict[str, int]] | None:
    rows = find_rows(text, lambda cells: _layout_of(cells) is not None)
    if not (rows and (layout := _layout_of((opening := next(rows))[1]))):
        return None
    assumed = f"with no header row, the columns are assumed to be {layout.description}"
    table = Table([], chain([opening], rows), warnings=[assumed], header_line=opening[0])
    return table, layout.columns


def _layout_of(cells: list[str]) -> KnownLayout | None:
    if len(cells) < 2 or not cells[0].isdecimal() or not any(map(str.isalpha, cells[1])):
        return None
    return next((layout for layout in _LAYOUTS if layout.fits(cells)), None)


def has_x_and_y(cells: list[str]) -> bool:
    """As QGIS, GDAL and ArcGIS head a point's coordinates."""
    return {"lon", "lat"} <= set(x_and_y_renamed(cells))


def x_and_y_renamed(header: list[str]) -> list[str]:
    axes = [re.fullmatch(r"(?:POINT)?([XY])(?:COORD)?", keyword(cell)) for cell in header]
    names = {"X": "lon", "Y": "lat"}
    return [names[axis[1]] if axis else cell for cell, axis in zip(header, axes, strict=True)]


def is_header(cells: list[str]) -> bool:
    latitudes, longitudes = _candidates(cells, "latitude"), _candidates(cells, "longitude")
    return bool(set(latitudes) - set(longitudes)) and bool(set(longitudes) - set(latitudes))


def is_plain_header(cells: list[str]) -> bool:
    keywords = {keyword(cell) for cell in cells}
    return all(keywords.intersection(_HEADINGS[role]) for role in ("latitude", "longitude"))


def find_columns(header: list[str]) -> dict[str, int]:
    """The column of each role that `header` names."""
    columns = {}
    for role in _HEADINGS:
        found = _candidates(header, role)
        if len(found) > 1 and role != "name":
            first, second = (quoted(header[column]) for column in found[:2])
            raise InputError(f"both {first} and {second} could be the {role}: rename one")
        if found:
            columns[role] = found[0]
    if "name" not in columns and "ID" in (keywords := [keyword(cell) for cell in header]):
        columns["name"] = keywords.index("ID")
    for role in columns.keys() & {"latitude", "longitude", "mask"}:
        _check_unit(header[columns[role]], role)
    return columns


def track_columns(header: list[str], columns: dict[str, int]) -> dict[str, int]:
    """`columns` with those that only a track has. Empty if there are no times."""
    found = {}
    for role, patterns in _TRACK_PATTERNS.items():
        fitting = (
            at
            for pattern in patterns
            for at, cell in enumerate(header)
            if at not in columns.values() and re.fullmatch(pattern, words(cell))
        )
        if (at := next(fitting, None)) is not None:
            found[role] = at
    # Beside a vehicle's own name, `id` numbers the rows.
    by_id = "name" in found and "name" in columns and keyword(header[columns["name"]]) == "ID"
    return (columns | found if by_id else found | columns) if "time" in found else {}


def metres_per_unit(header: list[str], column: int | None) -> float:
    said = [] if column is None else words(header[column]).split()
    if units := [_METRES[word] for word in said if word in _METRES]:
        return units[0]
    keywords = set(map(keyword, header))
    return next((unit_m for own, unit_m in _TRACKERS_HEIGHT_M.items() if own <= keywords), 1.0)


def has_day_first(header: list[str]) -> bool:
    """A file of one day, such as 05/04/2024, cannot show it."""
    return _DANISH_AIS in map(keyword, header)


def local_zone(heading: str) -> str | None:
    """The zone in "Time (EDT)", if it is not UTC."""
    match = re.fullmatch(_TRACK_PATTERNS["time"][-1], words(heading))
    return match["zone"] if match and match["zone"] != "GMT" else None


def _candidates(header: list[str], role: str) -> list[int]:
    keywords = [keyword(cell) for cell in header]
    for spelling in _HEADINGS[role]:
        if spelling in keywords:
            return [keywords.index(spelling)]
    if role not in _PATTERNS:
        return []
    return [i for i, cell in enumerate(header) if re.fullmatch(_PATTERNS[role], words(cell))]


def _check_unit(heading: str, role: str) -> None:
    """Radians, or degrees counted westwards, would read well and put every site elsewhere."""
    said = set(words(heading).split())
    backwards, forwards = _BACKWARDS.get(role, (set(), set()))
    if said & _RADIANS or (said & backwards and not said & forwards):
        raise InputError(
            f"the column {quoted(heading)} must be in degrees, with north and east positive"
        )
