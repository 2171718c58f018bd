"""Tables and numbers as a spreadsheet saves them, in any locale."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)

Row = tuple[int, list[str]]


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. Raises ValueError."""
    plain = text.strip().replace("−", "-")
    if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain.replace(",", "."))):
        return value
    raise ValueError("is not a number")


def keyword(heading: str) -> str:
    """One spelling for "Mean motion", "meanMotion" and "MEAN_MOTION [rev/day]"."""
    return re.sub(r"\(.*|\[.*|[\W_]", "", heading).upper()


def find_table(text: str, begins: Callable[[list[str]], bool]) -> Iterator[Row] | None:
    """The rows from the first that `begins` accepts, under whichever delimiter makes it do so."""
    head = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    for skipped, line in enumerate(head):
        for delimiter in _DELIMITERS:
            if any(begins(cells) for _, cells in _rows(line, delimiter, 0)):
                return _rows(text.split("\n", skipped)[-1], delimiter, skipped)
    return None


def _rows(text: str, delimiter: str, lines_before: int) -> Iterator[Row]:
    """Each row that is neither empty nor a comment, with its line. An unreadable one is []."""
    # Line by line, so that one stray quote cannot swallow the rows after it.
    for number, line in enumerate(io.StringIO(text), lines_before + 1):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            yield number, []
            continue
        cells = [cell.strip() for cell in cells]
        if any(cells) and not (line.startswith("#") and not any(cells[1:])):
            yield number, cells
