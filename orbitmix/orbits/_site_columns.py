"""Which column of a list of sites holds what: by its heading, or by a well-known layout."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from orbitmix.errors import InputError, quoted

from ._table import keyword, words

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
    r"((.* )?MASK|(.* )?MIN(IMUM)? ?EL(EV(ATION)?)?|EL(EV(ATION)?)? (MIN(IMUM)?|ANGLE|DEG(REES?)?))"
    r"( .*)?",
}
_TRACK_PATTERNS = {
    "time": r"(BASE )?(T|TIME|TIME ?STAMP|DATE ?TIME|UTC|EPOCH|(ELAPSED|UNIX)( TIME)?|SECONDS)"
    r"( (UTC|GMT|ISO|UNIX|NS|MS|S|SECS?|SECONDS|MIN|MINUTES|H|HOURS))*",
    "date": r"DATE( UTC)?|DATUM",
    "height": r"((GEO|GPS|BARO) ?)?(H|HEIGHT|ALT|ALTITUDE|ELE|ELEV|ELEVATION|HÖHE)"
    r"( (IN|MSL|M|METERS|METRES|KM|FT|FEET))*",
    "name": r"(VEHICLE|VESSEL|SHIP|AIRCRAFT|FLIGHT|TRACK|CALL ?SIGN|MMSI|ICAO)( ?(NAME|ID))?",
}
_METRES = {"KM": 1000.0, "FT": 0.3048, "FEET": 0.3048}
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


def known_layout(cells: list[str]) -> KnownLayout | None:
    if len(cells) < 2 or not cells[0].isdecimal() or not any(map(str.isalpha, cells[1])):
        return None
    return next((layout for layout in _LAYOUTS if layout.fits(cells)), None)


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
    for role, pattern in _TRACK_PATTERNS.items():
        fitting = [at for at, cell in enumerate(header) if re.fullmatch(pattern, words(cell))]
        if fitting := [at for at in fitting if at not in columns.values()]:
            found[role] = fitting[0]
    # Beside a vehicle's own name, `id` numbers the rows.
    by_id = "name" in found and "name" in columns and keyword(header[columns["name"]]) == "ID"
    return (columns | found if by_id else found | columns) if "time" in found else {}


def metres_per_unit(heading: str) -> float:
    return next((_METRES[word] for word in words(heading).split() if word in _METRES), 1.0)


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
