"""CSV and its kin, under any delimiter and below any title."""

import csv
from collections.abc import Callable, Iterator

from ._table import Row

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_MOST_LINES_IN_ROW = 5


def find_rows(text: str, begins: Callable[[list[str]], bool]) -> Iterator[Row] | None:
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
