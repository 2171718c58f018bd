"""One satellite's mean elements, and the checks that sgp4 leaves to its caller.

Every reader yields `Record`s with OMM keywords, so there is one validation for all formats.
"""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache

from sgp4.api import WGS72, Satrec

from orbitmix.tables import keyword, parse_number, tidy_name

from ._earth import DAY_S, RADIUS_KM, semi_major_axis_km
from ._times import parse_epoch

_SGP4_DAY_ZERO_S = -631_238_400.0  # 1949-12-31T00:00Z
_DAY_MINUTES = 1440
_LONGEST_VALUE = 200
# In the order of the fields of `Elements`.
_BOUNDS = {
    "MEAN_MOTION": (0.01, 17.5),
    "ECCENTRICITY": (0.0, 0.9999),
    "INCLINATION": (0.0, 180.0),
    "RA_OF_ASC_NODE": (-360.0, 360.0),
    "ARG_OF_PERICENTER": (-360.0, 360.0),
    "MEAN_ANOMALY": (-360.0, 360.0),
    "BSTAR": (-100.0, 100.0),
}
# Elements fitted to another theory or frame give plausible, wrong positions in SGP4.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2", "3", "SGP4", "0.0", "0,0"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_KEYWORDS = {
    keyword(name): name
    for name in ("OBJECT_NAME", "NORAD_CAT_ID", "EPOCH", *_BOUNDS, *_CONVENTIONS)
}
# Alpha-5 spells 100,000 to 339,999 with a first letter, leaving out I and O.
_ALPHA5_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_ALPHA5 = re.compile(f"([{_ALPHA5_LETTERS}])([0-9]{{4}})")
_WHOLE_NUMBER = re.compile(r"([0-9]{1,9}|[0-9]{1,3}(?:[,.' ][0-9]{3}){1,2})(?:[.,]00?)?")


@lru_cache(maxsize=256)
def omm_keyword(heading: str) -> str | None:
    """The keyword that `heading` spells, if it is one that we use."""
    return _KEYWORDS.get(keyword(heading))


@dataclass(frozen=True, slots=True)
class Skipped:
    """A record that is not used. `id` is None where even that could not be read."""

    id: int | None
    name: str
    reason: str


@dataclass(frozen=True, slots=True)
class Elements:
    id: int
    name: str
    line: int
    epoch_s: float
    revs_per_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float
    bstar: float

    @property
    def altitude_km(self) -> float:
        """Mean height above the equator's radius."""
        return semi_major_axis_km(self.revs_per_day) - RADIUS_KM

    def skip(self, reason: str) -> Skipped:
        return Skipped(self.id, self.name, f"line {self.line}: {reason}")

    def propagator(self) -> Satrec:
        satrec = Satrec()
        satrec.sgp4init(
            WGS72,
            "i",
            0,  # sgp4 takes no catalogue number above 339,999, and needs none.
            (self.epoch_s - _SGP4_DAY_ZERO_S) / DAY_S,
            self.bstar,
            0.0,  # SGP4 ignores both derivatives of the mean motion.
            0.0,
            self.eccentricity,
            math.radians(self.perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.anomaly_deg),
            self.revs_per_day * math.tau / _DAY_MINUTES,
            math.radians(self.node_deg),
        )
        return satrec


@dataclass(slots=True)
class Record:
    """What a reader found from `line` on, unchecked. `flaw` is what it already knows is wrong."""

    line: int
    fields: dict[str, str] = field(default_factory=dict)
    flaw: str = ""
    irregular: bool = False
    """Readable, though not written as the format prescribes."""

    def put(self, heading: str, value: str) -> None:
        if name := omm_keyword(heading):
            self.fields[name] = value.strip()[:_LONGEST_VALUE]

    def validate(self, day_first: bool | None) -> Elements | Skipped:
        number = catalogue_number(self.fields.get("NORAD_CAT_ID", ""))
        name = tidy_name(self.fields.get("OBJECT_NAME", ""))
        name = name or ("" if number is None else str(number))
        try:
            if self.flaw:
                raise ValueError(self.flaw)
            if number is None:
                raise self._wrong("NORAD_CAT_ID", "is not a catalogue number")
            self._check_conventions()
            values = [self._bounded(key) for key in _BOUNDS]
            return Elements(number, name, self.line, self._epoch_s(day_first), *values)
        except ValueError as error:
            return Skipped(number, name, f"line {self.line}: {error}")

    def _wrong(self, key: str, how: object) -> ValueError:
        text = self.fields.get(key)
        return ValueError(f"{key} {text[:40]!r} {how}" if text else f"{key} is missing")

    def _check_conventions(self) -> None:
        for key, allowed in _CONVENTIONS.items():
            if self.fields.get(key, "").upper() not in ("", *allowed):
                raise self._wrong(key, f"is not {allowed[0]}, so SGP4 cannot use these elements")

    def _bounded(self, key: str) -> float:
        low, high = _BOUNDS[key]
        try:
            value = parse_number(self.fields.get(key, ""))
        except ValueError as error:
            raise self._wrong(key, error) from None
        if not low <= value <= high:
            raise self._wrong(key, f"is not between {low:g} and {high:g}")
        return value

    def _epoch_s(self, day_first: bool | None) -> float:
        try:
            return parse_epoch(self.fields.get("EPOCH", ""), day_first).timestamp()
        except ValueError as error:
            raise self._wrong("EPOCH", error) from None


def catalogue_number(text: str) -> int | None:
    if match := _ALPHA5.fullmatch(text.upper()):
        return (10 + _ALPHA5_LETTERS.index(match[1])) * 10_000 + int(match[2])
    if match := _WHOLE_NUMBER.fullmatch(text):
        return int(re.sub(r"\D", "", match[1]))
    return None
