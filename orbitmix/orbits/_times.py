"""Dates and times as standards, people and spreadsheets spell them. No zone means UTC."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from orbitmix.errors import InputError, quoted
from orbitmix.tables import is_absent, parse_number, refuse_thousands, words

_YEARS = range(1957, 2200)
_DATE_AND_CLOCK = re.compile(
    r"(?P<date>.+?)(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?P<seconds>:\d\d(?:[.,]\d+)?)?)"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT|(?P<zone>[+-]\d\d(?::?\d\d)?))?)?",
    re.IGNORECASE,
)
_PLAIN_DATES = ("%Y-%m-%d", "%Y-%j", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y")
_WORDED_DATES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)\b")
# A spreadsheet's own form: days since its day zero. Five decimals resolve a second.
_SERIAL = re.compile(r"\d{5}[.,]\d{5,}")
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_MONTHS = 12
_UNITS_S = {"NS": 1e-9, "MS": 1e-3, "MIN": 60, "MINUTES": 60, "H": 3600, "HOURS": 3600}
# No emulation runs for three years, and no Unix time of interest lies before 1973.
UNIX_FROM_S = 1e8
_UNIX_UNTIL_S = datetime(_YEARS.stop, 1, 1, tzinfo=UTC).timestamp()


class TimeColumn:
    """Reads a table's times: dates, Unix times, or seconds from the starting time."""

    def __init__(
        self, heading: str, cells: Iterable[str], decimal_mark: str, day_first: bool = False
    ) -> None:
        self._decimal_mark = decimal_mark
        self._unit_s = next((_UNITS_S[w] for w in words(heading).split() if w in _UNITS_S), 1)
        self._day_first = day_first or days_come_first(cells)

    def seconds(self, cell: str) -> float:
        """Unix time if it is `UNIX_FROM_S` or more, and else counted from the start."""
        refuse_thousands(cell, self._decimal_mark)
        try:
            time_s = parse_number(cell) * self._unit_s
            if self._unit_s == 1 and UNIX_FROM_S <= time_s / 1000 < _UNIX_UNTIL_S:
                time_s /= 1000  # As JavaScript and pandas count. In seconds, it is no date of ours.
        except ValueError:
            try:
                time_s = _parse(cell, self._day_first, needs_seconds=False).timestamp()
            except ValueError as error:
                raise InputError(f"the time {quoted(cell)} {error}") from None
            if time_s < UNIX_FROM_S:
                raise InputError(f"the time {quoted(cell)} is too long ago") from None
        if not -UNIX_FROM_S < time_s < _UNIX_UNTIL_S:
            raise InputError(
                f"the time {quoted(cell)} is out of range: if it is not in seconds, name its unit "
                "in the heading, as in time_ms"
            )
        return time_s

    def unix_s(self, cell: str, start_s: float, if_empty: float) -> float:
        if is_absent(cell):
            return if_empty
        time_s = self.seconds(cell)
        return time_s if time_s >= UNIX_FROM_S else start_s + time_s


def parse_time(text: str) -> datetime:
    """A time that a user typed: ISO 8601, or "now"."""
    if text.strip().lower() == "now":
        return datetime.now(UTC)
    try:
        return _parse(text.strip(), day_first=None, needs_seconds=False)
    except ValueError as error:
        raise InputError(f"the time {quoted(text)} {error}") from None


def parse_epoch(text: str, day_first: bool | None) -> datetime:
    """An element set's epoch. Raises ValueError with the end of a sentence about it."""
    if _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + timedelta(days=float(text.replace(",", ".")))
    return _parse(text, day_first, needs_seconds=True)


def format_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


def days_come_first(texts: Iterable[str]) -> bool | None:
    """Whether a column's dates are 20/05/2026 or 05/20/2026. None if it does not show."""
    matches = [match for text in texts if (match := _EITHER_ORDER.match(text))]
    first, second = (any(int(match[i]) > _MONTHS for match in matches) for i in (1, 2))
    return first if first != second else None


def _parse(text: str, day_first: bool | None, needs_seconds: bool) -> datetime:
    match = _DATE_AND_CLOCK.fullmatch(text)
    if match is None:
        raise ValueError("is empty")
    day = _parse_date(match["date"], day_first)
    if day.year not in _YEARS:
        raise ValueError(f"is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    if needs_seconds and not match["seconds"]:
        raise ValueError("has lost its seconds, and a satellite flies 450 km in a minute")
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    try:
        clock = time.fromisoformat(f"{hour:02}{match['rest'] or ':00'}{match['zone'] or 'Z'}")
    except ValueError:
        raise ValueError("has no valid time of day") from None
    return datetime.combine(day, clock).astimezone(UTC)


def _parse_date(text: str, day_first: bool | None) -> date:
    with suppress(ValueError):
        return date.fromisoformat(text)
    spellings: tuple[str, ...] = _PLAIN_DATES + _WORDED_DATES
    if match := _EITHER_ORDER.fullmatch(text):
        if day_first is None:
            day_first = days_come_first([text])
        if day_first is None and int(match[1]) != int(match[2]):
            raise ValueError("could have the day or the month first: write it as YYYY-MM-DD")
        order = "%d %m" if day_first else "%m %d"
        spellings = (f"{order} %Y", f"{order} %y")
    for spelling in spellings:
        with suppress(ValueError):
            spaced = re.sub(r"[-/, ]+", " ", text) if " " in spelling else text
            return datetime.strptime(spaced, spelling).date()
    raise ValueError("is not a date such as 2024-04-30T12:00:00Z")
