"""Tables, names and numbers as a spreadsheet saves them, in any locale."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_MOST_LINES_IN_ROW = 5
_LONGEST_NAME = 80
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)

Row = tuple[int, list[str]]


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. Raises ValueError."""
    plain = text.strip().replace("−", "-")
    if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain.replace(",", "."))):
        return value
    raise ValueError("is not a number")


def tidy_name(text: str) -> str:
    """A name on one line, the same whichever system composed its accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))[:_LONGEST_NAME]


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
