"""Two-line element sets, with no names, bare names or `0 NAME` lines."""

import calendar
import io
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain, islice

from ._elements import Record

# Loose on purpose: a damaged line must be reported, not taken for the next satellite's name.
DATA_LINE = re.compile(
    r"^[ \t]*([12])[ \t]+(?=\w\d{4}[UCS]?\b|.*\d\.\d{4})(\w{1,9}?)[UCS]?\b", re.MULTILINE
)

_ANGLE = r"[ \d]{3}\.[ \d]{4}"
_DRAG = re.compile(r"([ +-])([ \d]{5})([ +\d-]\d)")
# Generators also write a zero or a point where the sign goes, a two-digit exponent, or nothing.
_IRREGULAR_DRAG = re.compile(r"([ +.0-]??)(\d{4,5})([+-]\d\d?|00)")
_COLUMNS = {
    "1": re.compile(
        r"1 [ \w]{5}[ A-Z] .{8} (?P<year>\d\d)(?P<day>[ \d]{2}\d\.\d{8}) [ +0-]\.\d{8} .{8} "
        r"(?P<BSTAR>.{8}) (?P<EPHEMERIS_TYPE>[ \d]) [ \d]{4}(?P<checksum>\d)?",
        re.ASCII,
    ),
    "2": re.compile(
        rf"2 [ \w]{{5}} (?P<INCLINATION>{_ANGLE}) (?P<RA_OF_ASC_NODE>{_ANGLE}) "
        rf"(?P<ECCENTRICITY>[ \d]{{7}}) (?P<ARG_OF_PERICENTER>{_ANGLE}) (?P<MEAN_ANOMALY>{_ANGLE}) "
        r"(?P<MEAN_MOTION>[ \d]\d\.\d{8})[ \d]{5}(?P<checksum>\d)?",
        re.ASCII,
    ),
}
_SUMMED_COLUMNS = 68
_FIRST_YEAR = 1957  # Two-digit years count from Sputnik.

_Line = tuple[int, re.Match[str]]


def read_tle(text: str) -> Iterator[Record]:
    groups = _group_lines(text)
    opening = list(islice(groups, 3))
    if len(opening) > 1 and not any(name for name, _ in opening[1:]):
        opening[0] = ("", opening[0][1])  # In a file with no names, that was a title.
    for name, lines in chain(opening, groups):
        record = Record(lines[0][0], {"OBJECT_NAME": name, "NORAD_CAT_ID": lines[0][1][2]})
        try:
            _fill(record, lines)
        except ValueError as error:
            record.flaw = str(error)
        yield record


def _group_lines(text: str) -> Iterator[tuple[str, list[_Line]]]:
    """Each record's name and data lines. A line 1 and the line 2 after it belong together."""
    name = ""
    lines: list[_Line] = []
    for number, raw in enumerate(io.StringIO(text), 1):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        match = DATA_LINE.match(line)
        if lines and not (match and (lines[-1][1][1], match[1]) == ("1", "2")):
            yield name, lines
            name, lines = "", []
        if match:
            lines.append((number, match))
        else:
            name = line.removeprefix("0 ")
    if lines:
        yield name, lines


def _fill(record: Record, lines: list[_Line]) -> None:
    if len(lines) == 1:
        missing = "second" if lines[0][1][1] == "1" else "first"
        raise ValueError(f"the element set's {missing} line is missing or cut short")
    columns: dict[str, str] = {}
    for number, match in lines:
        try:
            columns |= _split(match.string)
        except ValueError:
            record.line = number
            raise
    first, second = (match[2] for _, match in lines)
    if first.lstrip("0") != second.lstrip("0"):
        raise ValueError(f"the two lines are of different satellites, {first} and {second}")
    record.irregular = not _DRAG.fullmatch(columns["BSTAR"])
    record.fields |= columns | {
        "EPOCH": _epoch(int(columns["year"]), float(columns["day"].replace(" ", "0"))),
        "ECCENTRICITY": "." + columns["ECCENTRICITY"].replace(" ", "0"),
        "BSTAR": _drag(columns["BSTAR"]),
        "EPHEMERIS_TYPE": columns["EPHEMERIS_TYPE"].strip(),
    }


def _split(line: str) -> dict[str, str]:
    match = _COLUMNS[line[0]].fullmatch(line)
    if match is None:
        if len(line) < _SUMMED_COLUMNS or "\t" in line or "  " not in line:
            cause = "spaces were collapsed or the line was cut short"
        else:
            cause = "a character is wrong, missing or extra"
        raise ValueError(f"the fields are not in their columns: {cause}")
    summed = line[:_SUMMED_COLUMNS]
    checksum = (sum(d * summed.count(str(d)) for d in range(10)) + summed.count("-")) % 10
    if match["checksum"] not in (None, str(checksum)):
        raise ValueError(f"the checksum is {match['checksum']} but the line sums to {checksum}")
    return match.groupdict("")


def _drag(field: str) -> str:
    """B* as an ordinary number. The field implies a point before its digits, and an "e" after."""
    match = _DRAG.fullmatch(field) or _IRREGULAR_DRAG.fullmatch(field.replace(" " * 8, "0" * 8))
    if match is None:
        raise ValueError(f"BSTAR {field!r} is not five digits and an exponent, as in 12345-4")
    sign, digits, exponent = match.groups()
    return ("-" if sign == "-" else "") + f".{digits}e{exponent}".replace(" ", "0")


def _epoch(short_year: int, day: float) -> str:
    year = _FIRST_YEAR + (short_year - _FIRST_YEAR) % 100
    # Around New Year an epoch may spill a day into the year before or after.
    if day >= 367 + calendar.isleap(year):
        raise ValueError(f"the epoch is day {day:.0f} of the year")
    return (datetime(year, 1, 1) + timedelta(days=day - 1)).isoformat()
