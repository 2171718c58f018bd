"""Places on the ground: typed, read from a CSV, or drawn at random."""

import math
import random
import re
from dataclasses import dataclass
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.storage import read_text

from ._table import find_table, keyword, parse_number, tidy_name

LIMIT_BYTES = 1_000_000
RANDOM_LATITUDE_DEG = 55

# Best first, where a table has several.
_HEADINGS = {
    "latitude": ("LAT", "LATITUDE", "LATDEG", "LATITUDEDEG"),
    "longitude": ("LON", "LONGITUDE", "LONG", "LNG", "LONDEG", "LONGITUDEDEG"),
    "name": ("NAME", "SITE", "SITENAME", "CITY", "STATION", "PLACE", "LOCATION", "LABEL", "ID"),
}
_SUMMARY_ROWS = ("TOTAL", "TOTALS", "GRANDTOTAL", "SUM", "AVERAGE")
_PART = r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = re.compile(
    rf"([+−-]?)({_PART}) ?[°º](?: ?({_PART}) ?['′’])?(?: ?({_PART}) ?[\"″”])?"
)


@dataclass(frozen=True)
class Site:
    name: str
    lat_deg: float
    lon_deg: float

    def __post_init__(self) -> None:
        if not -90 <= self.lat_deg <= 90:
            raise InputError(f"latitude {self.lat_deg:g} is not between -90 and 90")
        if not -180 <= self.lon_deg <= 360:
            raise InputError(f"longitude {self.lon_deg:g} is not between -180 and 360")


def parse_site(text: str) -> Site:
    """Reads "LAT,LON" or "NAME:LAT,LON". With decimal commas, a semicolon parts the two."""
    name, _, place = text.rpartition(":")
    parts = place.split(";" if ";" in place else ",")
    if len(parts) != 2:
        raise InputError(f"the site {text!r} is not LAT,LON or NAME:LAT,LON, as in 48.86,2.35")
    return _site(name.strip(), *parts)


def random_sites(count: int, seed: int) -> list[Site]:
    """Sites spread evenly by area between 55° S and 55° N. More sites extend the same list."""
    rng = random.Random(seed)
    band = math.sin(math.radians(RANDOM_LATITUDE_DEG))
    return [
        Site(f"site-{n}", math.degrees(math.asin(rng.uniform(-band, band))), rng.uniform(-180, 180))
        for n in range(1, count + 1)
    ]


def read_sites(path: Path) -> list[Site]:
    """Reads a CSV whose header names a latitude, a longitude and, if it likes, a name."""
    text = read_text(path, limit_bytes=LIMIT_BYTES)
    rows = find_table(text, lambda cells: {"latitude", "longitude"} <= _columns(cells).keys())
    if rows is None:
        # Without one, nothing tells latitude from longitude.
        raise InputError(f"{path} has no header row such as name,lat,lon")
    _, header = next(rows)
    columns = _columns(header)
    sites: dict[str, Site] = {}
    for line, cells in rows:
        try:
            if cells == header:
                continue
            if len(cells) <= max(columns.values()) or any(cells[len(header) :]):
                raise InputError(f"the row has {len(cells)} cells but the header has {len(header)}")
            name = cells[columns["name"]] if "name" in columns else ""
            if keyword(name) in _SUMMARY_ROWS:
                raise InputError(f"{name!r} looks like a spreadsheet's summary row: remove it")
            site = _site(name, cells[columns["latitude"]], cells[columns["longitude"]])
            if sites.setdefault(site.name, site) != site:
                raise InputError(f"another site is already named {site.name!r}")
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if not sites:
        raise InputError(f"{path} has a header but no sites")
    return list(sites.values())


def _columns(header: list[str]) -> dict[str, int]:
    keywords = [keyword(cell) for cell in header]
    return {
        column: keywords.index(found[0])
        for column, spellings in _HEADINGS.items()
        if (found := [spelling for spelling in spellings if spelling in keywords])
    }


def _site(name: str, lat: str, lon: str) -> Site:
    lat_deg, lon_deg = _degrees("latitude", lat, "N", "S"), _degrees("longitude", lon, "E", "W")
    return Site(tidy_name(name) or f"{lat_deg:g},{lon_deg:g}", lat_deg, lon_deg)


def _degrees(what: str, text: str, positive: str, negative: str) -> float:
    """Reads -33.87, 33.87 S and 33°52'12"S alike."""
    spelled = text.strip().upper()
    number = spelled.strip(positive + negative + " ")
    hemisphere = spelled.replace(number, "", 1).strip()
    try:
        if match := _SEXAGESIMAL.fullmatch(number):
            sign, *parts = match.groups("0")
            size = sum(parse_number(part) / 60**place for place, part in enumerate(parts))
            value = -size if sign in ("-", "−") else size
        else:
            value = parse_number(number)
        if len(hemisphere) > 1 or (hemisphere and value < 0):
            raise ValueError
    except ValueError:
        raise InputError(f"{what} {text.strip()[:40]!r} is not a number of degrees") from None
    return -value if hemisphere == negative else value
