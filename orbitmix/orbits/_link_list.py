"""Reads a list of links: Hypatia's isls.txt, or a CSV of pairs with optional times."""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.storage import read_text

from ._constellation import Constellation
from ._earth import Floats, Ints
from ._elements import Elements, Skipped, catalogue_number
from ._link_columns import LinkColumns, Naming, find_link_columns
from ._table import Row, decimal_mark, find_table, read_rows, tidy_name, unused_columns
from ._times import TimeColumn, format_time

LIMIT_BYTES = 64_000_000
LIMIT_LINES = 1_000_000

_COMMENT = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_POSITION = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
# What `topology --export` adds, and the orbits say anyway.
_EXPORTED = re.compile(r"(node|name)_[ab]|(lat|lon)_[ab]_deg")
_EXAMPLE = "a header row such as a,b,start,end"


@dataclass(frozen=True, eq=False)
class LinkList:
    """Each pair of nodes is linked from its `start_s` until just before its `end_s`."""

    path: Path
    pairs: Ints
    start_s: Floats
    end_s: Floats
    warnings: list[str]

    avoids_earth = False

    def __str__(self) -> str:
        return f"file:{self.path}"

    def __repr__(self) -> str:
        """Differs if the links do, which the lab's journal relies on."""
        content = b"".join(part.tobytes() for part in (self.pairs, self.start_s, self.end_s))
        return f"LinkList({hashlib.sha256(content).hexdigest()})"

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        return self.pairs[(self.start_s <= time_s) & (time_s < self.end_s)]


class _Satellites:
    """Finds what a cell names among all the records of an element file, used or not."""

    def __init__(self, constellation: Constellation) -> None:
        self.records = constellation._records or list(constellation.elements)
        self.nodes: dict[Elements | Skipped, int] = {
            item: node for node, item in enumerate(constellation.elements)
        }
        self.by_name: dict[str, set[Elements | Skipped]] = defaultdict(set)
        self.by_number: dict[int | None, set[Elements | Skipped]] = defaultdict(set)
        for item in self.records:
            self.by_name[item.name.casefold()].add(item)
            if item.id is not None:
                self.by_number[item.id].add(item)

    def node(self, cell: str, naming: Naming) -> int | None:
        """None for a satellite that was skipped or filtered out."""
        if not cell:
            raise InputError("a link needs two satellites")
        if naming in ("any", "position") and (position := _position(cell)) is not None:
            if position >= len(self.records):
                raise InputError(
                    f"there is no satellite {position}: positions in the constellation run from 0 "
                    f"to {len(self.records) - 1}. For catalogue numbers, head the columns "
                    "norad_a,norad_b"
                )
            return self.nodes.get(self.records[position])
        if naming == "catalogue number":
            found = self.by_number.get(catalogue_number(cell))
        else:
            name = tidy_name(cell).casefold()
            # An apostrophe keeps a name from being a formula.
            found = self.by_name.get(name) or self.by_name.get(name.removeprefix("'"))
        what = f"the {naming if naming == 'catalogue number' else 'name'} {quoted(cell)}"
        if not found:
            raise InputError(f"no satellite has {what}")
        nodes = [self.nodes[item] for item in found if item in self.nodes]
        if len(nodes) > 1:
            raise InputError(f"{len(nodes)} satellites have {what}: give positions instead")
        return nodes[0] if nodes else None

    def naming_of(self, cells: set[str], warn: Callable[[str], None]) -> Naming:
        """Bare numbers are positions, unless none of them can be one."""
        numbers = {number for cell in cells if (number := _position(cell)) is not None}
        if numbers and len(numbers) == len(cells) and numbers & self.by_number.keys():
            if min(numbers) >= len(self.records):
                return "catalogue number"
            if numbers <= self.by_number.keys() and max(numbers) < len(self.records):
                warn(
                    "numbers are read as positions in the constellation, from 0. Head the columns "
                    "index_a,index_b to confirm that, or norad_a,norad_b for catalogue numbers"
                )
        return "any"


def read_link_list(path: Path, constellation: Constellation) -> LinkList:
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(f"{path}: {text}")

    text = read_text(path, limit_bytes=LIMIT_BYTES, warn=warnings.append)
    if text.count("\n") > LIMIT_LINES:
        raise InputError(f"{path} is too large: the limit is {LIMIT_LINES:,} lines")
    satellites = _Satellites(constellation)
    header, columns, rows = _table(text, satellites)
    if not rows:
        raise InputError(f"{path} lists no links: each line needs two satellites, as in `0 1`")
    derived = [at for at, heading in enumerate(header) if _EXPORTED.fullmatch(heading)]
    if unused := unused_columns(header, {*columns.ends, columns.start, columns.end, *derived}):
        warn(unused)
    cells = {_cell(row, at) for _, row in rows for at in columns.ends}
    naming = columns.naming
    if naming == "any":  # With no header the file is Hypatia's, and there is no doubt to tell of.
        naming = satellites.naming_of(cells, warn if header else lambda _: None)
    mark = decimal_mark(cell for _, row in rows for cell in row)
    starts, ends = (
        TimeColumn(_cell(header, at), (_cell(row, at) for _, row in rows), mark)
        for at in (columns.start, columns.end)
    )
    nodes: dict[str, int | None] = {}
    pairs, spans_s, left_out = [], [], []
    for line, row in rows:
        try:
            _check_width(row, header)
            named = [_cell(row, at) for at in columns.ends]
            nodes |= {cell: satellites.node(cell, naming) for cell in named if cell not in nodes}
            a, b = (nodes[cell] for cell in named)
            start_s = starts.unix_s(_cell(row, columns.start), constellation.start_s, -math.inf)
            end_s = ends.unix_s(_cell(row, columns.end), constellation.start_s, math.inf)
            if a is not None and a == b:
                raise InputError(f"{quoted(named[0])} and {quoted(named[1])} are one satellite")
            if end_s <= start_s:
                raise InputError("the link does not end after it starts")
        except InputError as error:
            hint = f"; if that is a title or a header, use {_EXAMPLE}"
            could_be_header = not header and line == rows[0][0] and _position(row[0]) is None
            raise InputError(f"{path}, line {line}: {error}{hint * could_be_header}") from None
        if a is None or b is None:
            left_out.append(line)
        else:
            pairs.append((a, b))
            # The first epoch's routes need links that were already up a little before it.
            spans_s.append((-math.inf if start_s == constellation.start_s else start_s, end_s))
    if left_out:
        warn(
            f"{len(left_out):,} of the {len(rows):,} links are left out, because a satellite of "
            f"theirs was skipped or filtered out; the first is on line {left_out[0]}"
        )
    from_s, until_s = np.array(spans_s, float).reshape(-1, 2).T
    if pairs and not ((from_s <= constellation.start_s) & (constellation.start_s < until_s)).any():
        warn(f"no link is up at the starting time, {format_time(constellation.start_s)}")
    return LinkList(path, np.array(pairs, np.intp).reshape(-1, 2), from_s, until_s, warnings)


def _table(text: str, satellites: _Satellites) -> tuple[list[str], LinkColumns, list[Row]]:
    """The header, which may be empty, its columns, and the other rows."""

    def is_header(cells: list[str]) -> bool:
        columns = find_link_columns(cells)
        # Satellites may well be called "Sat 1" and "Sat 2".
        return bool(columns and cells[columns.ends[0]].casefold() not in satellites.by_name)

    if rows := find_table(text, is_header):
        _, header = next(rows)
        columns = find_link_columns(header) or LinkColumns()
        return header, columns, [row for row in rows if row[1] != header]
    text = _COMMENT.sub("", text).rstrip()
    opening = text.lstrip().partition("\n")[0].strip()
    delimiter = next((each for each in ";\t|," if each in opening), " ")
    if all(word.isdecimal() for word in opening.split()):
        text, delimiter = text.replace("\t", " "), " "
    return [], LinkColumns(start=2, end=3), list(read_rows(text, delimiter))


def _check_width(row: list[str], header: list[str]) -> None:
    if header and any(row[len(header) :]):
        raise InputError(f"the row has {len(row)} cells but the header has {len(header)}")
    # A third column alone is as likely to be a length or a weight as a time.
    if not header and any(row[2:]) and (len(row) < 4 or any(row[4:])):
        raise InputError(
            f"the row has {len(row)} cells, and with no header a link has 2, or 4 with its times"
        )


def _cell(row: list[str], at: int | None) -> str:
    return row[at] if at is not None and at < len(row) else ""


def _position(cell: str) -> int | None:
    return int(match[1]) if (match := _POSITION.fullmatch(cell)) else None
