"""Places on the ground, typed or drawn at random."""

import math
import random
import re
from dataclasses import dataclass, replace

from orbitmix.errors import InputError, quoted
from orbitmix.tables import is_absent, parse_number, tidy_name

from ._track import Track

RANDOM_LATITUDE_DEG = 55

_SURELY_NOT_DEG = 1000
_PART = r"\d{1,9}(?:[.,]\d+)?"
_SEXAGESIMAL = (
    re.compile(rf"({_PART}) ?[°º˚](?: ?({_PART}) ?['′’])?(?: ?({_PART}) ?(?:[\"″”]|''))?"),
    re.compile(rf"(\d{{1,3}})(?:[:°] ?| )(\d\d?(?:[.,]\d+)?)(?:[: ]({_PART}))?"),
)
_MINUS_SIGNS = str.maketrans("−–", "--")


@dataclass(frozen=True)
class Site:
    """`mask_deg` is the lowest elevation at which it links, if not the ground rule's.

    A site with a `track` moves. Its own place is then the track's first point.
    """

    name: str
    lat_deg: float
    lon_deg: float
    mask_deg: float | None = None
    height_m: float = 0.0
    track: Track | None = None

    def __post_init__(self) -> None:
        if not -90 <= self.lat_deg <= 90:
            raise InputError(f"latitude {self.lat_deg:g} is not between -90 and 90")
        if not -180 <= self.lon_deg <= 360:
            raise InputError(f"longitude {self.lon_deg:g} is not between -180 and 360")
        if self.mask_deg is not None and not 0 <= self.mask_deg < 90:
            raise InputError(f"the elevation mask {self.mask_deg:g} is not from 0 to below 90")

    def at(self, time_s: float, start_s: float) -> "Site":
        """The site standing where it is at `time_s`. A track's seconds count from `start_s`."""
        if self.track is None:
            return self
        _, lat_deg, lon_deg, height_m = self.track.at(time_s, start_s)
        return replace(self, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, track=None)


def parse_site(text: str) -> Site:
    """Reads "LAT,LON" or "NAME:LAT,LON". With decimal commas, a semicolon parts the two."""
    name, _, place = text.rpartition(":")
    parts = place.split(";" if ";" in place else ",")
    if len(parts) != 2:
        raise InputError(
            f"the site {quoted(text)} is not LAT,LON or NAME:LAT,LON, as in 48.86,2.35"
        )
    return make_site(name.strip(), *parts)


def random_sites(count: int, seed: int) -> list[Site]:
    """Sites spread evenly by area between 55° S and 55° N. More sites extend the same list."""
    rng = random.Random(seed)
    band = math.sin(math.radians(RANDOM_LATITUDE_DEG))
    return [
        Site(f"site-{n}", math.degrees(math.asin(rng.uniform(-band, band))), rng.uniform(-180, 180))
        for n in range(1, count + 1)
    ]


def make_site(name: str, lat: str, lon: str, mask: str = "") -> Site:
    """From text as people write it. A site with no name goes by its place."""
    lat_deg, lon_deg = _degrees("latitude", lat, "N", "S"), _degrees("longitude", lon, "E", "W")
    mask_deg = _degrees("the elevation mask", mask) if not is_absent(mask) else None
    if max(abs(lat_deg), abs(lon_deg)) > _SURELY_NOT_DEG:
        raise InputError(
            f"{lat_deg:.9g} and {lon_deg:.9g} are not degrees: if they are a map's metres, export "
            "them in WGS 84 (EPSG:4326)"
        )
    return Site(tidy_name(name) or f"{lat_deg:g},{lon_deg:g}", lat_deg, lon_deg, mask_deg)


def _degrees(what: str, text: str, positive: str = "", negative: str = "") -> float:
    """Reads -33.87, 33.87 S, 33°52'12"S and -33:52:12 alike."""
    spelled = text.strip().upper().translate(_MINUS_SIGNS)
    number = spelled.strip(positive + negative + " ")
    hemisphere = spelled.replace(number, "", 1).strip()
    try:
        value = _angle_deg(number)
        if len(hemisphere) > 1 or (hemisphere and value < 0):
            raise ValueError
    except ValueError:
        raise InputError(f"{what} {quoted(text.strip())} is not a number of degrees") from None
    return -value if hemisphere and hemisphere == negative else value


def _angle_deg(number: str) -> float:
    unsigned = number[1:] if number.startswith(("+", "-")) else number
    for form in _SEXAGESIMAL:
        if match := form.fullmatch(unsigned):
            degrees, minutes, seconds = map(parse_number, match.groups("0"))
            if max(minutes, seconds) > 60:
                raise ValueError
            size = degrees + minutes / 60 + seconds / 3600
            return -size if number.startswith("-") else size
    return parse_number(number)
