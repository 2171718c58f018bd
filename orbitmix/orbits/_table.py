"""Tables, names and numbers as a spreadsheet saves them, in any locale."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress

from orbitmix.errors import InputError, quoted

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_MOST_LINES_IN_ROW = 5
_LONGEST_NAME = 80
_LONGEST_HEADING = 100
_MOST_COLUMNS_NAMED = 10
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]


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


def unused_columns(header: list[str], used: Container[int | None]) -> str:
    """A warning that names them, if there are any."""
    unused = [heading for at, heading in enumerate(header) if heading and at not in used]
    more = len(unused) - _MOST_COLUMNS_NAMED
    named = ", ".join(map(quoted, unused[:_MOST_COLUMNS_NAMED]))
    return named and f"columns not used: {named}" + (f" and {more:,} more" if more > 0 else "")


def find_table(text: str, begins: Callable[[list[str]], bool]) -> Iterator[Row] | None:
    """The rows from the first that `begins` accepts, under whichever delimiter makes it do so."""
    head = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    for skipped, line in enumerate(head):
        for delimiter in _DELIMITERS:
            if any(begins(cells) for _, cells in read_rows(line, delimiter)):
                return read_rows(text.split("\n", skipped)[-1], delimiter, skipped)
    return None


def read_rows(text: str, delimiter: str, lines_before: int = 0) -> Iterator[Row]:
    """Each row that is neither empty nor a comment, with its line."""
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        # A quoted cell may hold line breaks, but a stray quote must not swallow the whole table.
        nearby = [line + "\n" for line in lines[index : index + _MOST_LINES_IN_ROW]]
        reader = csv.reader(nearby, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells, spanned = next(reader), reader.line_num
        except csv.Error:
            cells, spanned = _split_leniently(lines[index], delimiter), 1
        cells = [cell.strip() for cell in cells]
        comment = lines[index].startswith(("#", "```")) and not any(cells[1:])
        if any(cells) and not comment:
            yield lines_before + index + 1, cells
        index += spanned


def _split_leniently(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell beyond the module's size limit.
        return line.split(delimiter)
