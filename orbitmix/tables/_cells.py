"""Numbers, names and headings as a spreadsheet saves them, in any locale."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from orbitmix.errors import InputError, quoted

_LONGEST_NAME = 80
_LONGEST_HEADING = 100
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ABSENT = {"", "-", "--", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nil"}
_ABSENT |= {"\\n", "unknown", "undefined", "missing", "no fix", "nofix", "—", "–"}


def is_absent(cell: str) -> bool:
    """Whether it is some tool's way to write that there is no value."""
    return cell.lower() in _ABSENT


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. Raises ValueError."""
    plain = text.strip().replace("−", "-")
    if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain.replace(",", "."))):
        return value
    raise ValueError("is not a number")


def decimal_mark(cells: Iterable[str]) -> str:
    """A comma if some number has one that cannot be marking thousands, and else a point."""
    with_comma = (cell for cell in cells if "," in cell and _NUMBER.fullmatch(cell))
    return "." if all(map(_GROUPED.fullmatch, with_comma)) else ","


def refuse_thousands(cell: str, mark: str) -> None:
    """`parse_number` would take 11,000 for eleven."""
    if _GROUPED.fullmatch(cell) and mark not in cell:
        raise InputError(f"{quoted(cell)} could be two numbers: leave out thousands separators")


def parameter(spec: str, kind: str) -> float:
    """The number in "KIND:NUMBER". Anything else gives NaN, which fails every comparison."""
    given, _, number = spec.partition(":")
    with suppress(ValueError):
        # "1,450" could be either of two numbers.
        if given.strip().lower() == kind and "," not in number:
            return parse_number(number)
    return math.nan


def tidy_name(text: str) -> str:
    """A name on one line, the same whichever system composed its accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))[:_LONGEST_NAME]


def keyword(heading: str) -> str:
    """One spelling for "Mean motion", "meanMotion" and "MEAN_MOTION [rev/day]"."""
    return re.sub(r"\(.*|\[.*|[\W_]", "", heading).upper()


def words(heading: str) -> str:
    """Both "gs_latitude (deg)" and "GsLatitudeDeg" give "GS LATITUDE DEG"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:_LONGEST_HEADING])
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).upper()
