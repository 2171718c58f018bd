"""Reads a list of links: pairs of satellites, with optional times."""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.tables import InputFile, Row, Table, decimal_mark, read_rows, tidy_name
from orbitmix.words import counted

from ._constellation import Constellation
from ._earth import Floats, Ints
from ._elements import Elements, Skipped, catalogue_number
from ._link_columns import LinkColumns, Naming, find_link_columns
from ._times import TimeColumn, format_time

LIMIT_BYTES = 64_000_000
LIMIT_LINES = 1_000_000

_COMMENT = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_POSITION = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
# What `topology --export` adds, and the orbits say anyway.
_EXPORTED = re.compile(r"(node|name)_[ab]|(lat|lon)_[ab]_deg|delay_s|length_km")
_ESCAPE = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4}))")
_READ = "Links are read from CSV, JSON, GraphML, GEXF and edge lists, with two satellites for each"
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

    def node(self, cell: str, naming: Naming, exported: str = "") -> int | None:
        """None if it was skipped or filtered out. Its `exported` number tells namesakes apart."""
        if not cell:
            raise InputError("a link needs two satellites")
        if naming == "node" and (position := _position(cell)) is not None:
            return position if position < len(self.nodes) else None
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
            # An export escapes control characters, and puts an apostrophe before a formula.
            plain = _ESCAPE.sub(lambda match: chr(int(match[1] or match[2], 16)), cell)
            plain = tidy_name(plain).casefold()
            spellings = (name, plain, plain.removeprefix("'"))
            found = next(filter(None, map(self.by_name.get, spellings)), None)
        what = f"the {naming if naming == 'catalogue number' else 'name'} {quoted(cell)}"
        if not found:
            raise InputError(f"no satellite has {what}")
        nodes = [self.nodes[item] for item in found if item in self.nodes]
        if len(nodes) > 1:
            if _position(exported) in nodes:
                return _position(exported)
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
    file = InputFile(path, limit_bytes=LIMIT_BYTES, warn=warnings.append)
    if not file.format and file.text.count("\n") > LIMIT_LINES:
        raise InputError(f"{file.name} is too large: the limit is {LIMIT_LINES:,} lines")
    satellites = _Satellites(constellation)
    table, columns, rows = _find_table(file, satellites)
    header, warn = table.header, table.warnings.append
    if not rows:
        raise InputError(f"{file.name} lists no links: each needs two satellites, as in `0 1`")
    if len(rows) > LIMIT_LINES:
        raise InputError(f"{file.name} is too large: the limit is {LIMIT_LINES:,} links")
    numbers = [header.index(each) if each in header else None for each in ("node_a", "node_b")]
    naming = columns.naming
    if naming == "any" and table.implied and {"delay_s", "length_km"} <= set(header):
        naming = "node"  # It came from `to_networkx`.
    elif naming == "any":  # Only one who wrote the header can be asked to make it clearer.
        cells = {_cell(row, at) for _, row in rows for at in columns.ends}
        naming = satellites.naming_of(
            cells, warn if header and not table.implied else lambda _: None
        )
    mark = decimal_mark(cell for _, row in rows for cell in row)
    starts, ends = (
        TimeColumn(_cell(header, at), (_cell(row, at) for _, row in rows), mark)
        for at in (columns.start, columns.end)
    )
    node_of = cache(satellites.node)
    pairs, spans_s, left_out = [], [], []
    for line, row in rows:
        try:
            _check_width(row, header)
            named = [_cell(row, at) for at in columns.ends]
            a, b = (
                node_of(c, naming, _cell(row, at)) for c, at in zip(named, numbers, strict=True)
            )
            start_s = starts.unix_s(_cell(row, columns.start), constellation.start_s, -math.inf)
            end_s = ends.unix_s(_cell(row, columns.end), constellation.start_s, math.inf)
            if a is not None and a == b:
                raise InputError(f"{quoted(named[0])} and {quoted(named[1])} are one satellite")
            if end_s <= start_s:
                raise InputError("the link does not end after it starts")
        except InputError as error:
            hint = f"; if that is a title or a header, use {_EXAMPLE}. {_READ}"
            could_be_header = not header and line == rows[0][0] and _position(_cell(row, 0)) is None
            if could_be_header and file.seems():
                raise file.refusal("links", _READ) from None
            raise table.error(line, f"{error}{hint * could_be_header}") from None
        if a is None or b is None:
            left_out.append(line)
        else:
            pairs.append((a, b))
            # The first epoch's routes need links that were already up a little before it.
            spans_s.append((-math.inf if start_s == constellation.start_s else start_s, end_s))
    if left_out:
        are = "is" if len(left_out) == 1 else "are"
        warn(
            f"{len(left_out):,} of the {counted(len(rows), 'link')} {are} left out, because a "
            f"satellite was skipped or filtered out; the first is on {table.unit} {left_out[0]}"
        )
    from_s, until_s = np.array(spans_s, float).reshape(-1, 2).T
    if pairs and not ((from_s <= constellation.start_s) & (constellation.start_s < until_s)).any():
        warn(f"no link is up at the starting time, {format_time(constellation.start_s)}")
    derived = [at for at, heading in enumerate(header) if _EXPORTED.fullmatch(heading)]
    warnings += table.notes({*columns.ends, columns.start, columns.end, *derived})
    return LinkList(path, np.array(pairs, np.intp).reshape(-1, 2), from_s, until_s, warnings)


def _find_table(file: InputFile, satellites: _Satellites) -> tuple[Table, LinkColumns, list[Row]]:
    def is_header(cells: list[str]) -> bool:
        columns = find_link_columns(cells)
        # Satellites may well be called "Sat 1" and "Sat 2".
        return bool(columns and cells[columns.ends[0]].casefold() not in satellites.by_name)

    if table := file.table(is_header):
        rows = list(table.rows)
        if "kind_a" in table.implied:  # A snapshot's graph has its sites' links too.
            kinds = [
                table.header.index(each) for each in ("kind_a", "kind_b") if each in table.header
            ]
            rows = [row for row in rows if all(row[1][at] != "site" for at in kinds)]
        return table, find_link_columns(table.header) or LinkColumns(), rows
    if not (table := file.bare_lists() if file.format else _without_header(file)):
        raise file.refusal("links", _READ)
    rows = list(table.rows)
    widths = {max((at for at, cell in enumerate(row, 1) if cell), default=0) for _, row in rows}
    longest = max((len(row) for _, row in rows), default=0)
    # As NetworkX writes a weighted edge list.
    if longest == 3 and 3 in widths and all(_is_weight(_cell(row, 2)) for _, row in rows):
        table.warnings.append("the third column is assumed to be a weight, and is not used")
        return table, LinkColumns(), [(line, row[:2]) for line, row in rows]
    if widths & {3, 4}:
        table.warnings.append(
            "with no header row, the last two columns are assumed to be start and end"
        )
    return table, LinkColumns(start=2, end=3), rows


def _without_header(file: InputFile) -> Table:
    text = _COMMENT.sub("", file.text).rstrip()
    opening = text.lstrip().partition("\n")[0].strip()
    delimiter = next((each for each in ";\t|," if each in opening), " ")
    if all(word.isdecimal() for word in opening.split()):
        text, delimiter = text.replace("\t", " "), " "
    if delimiter == " ":
        text = "\n".join(line.rstrip() for line in text.split("\n"))
    return Table([], read_rows(text, delimiter), source=file.name)


def _is_weight(cell: str) -> bool:
    return bool(re.fullmatch(r"|[-+]?[\d.,]+(e[-+]?\d+)?", cell))


def _check_width(row: list[str], header: list[str]) -> None:
    if header and any(row[len(header) :]):
        raise InputError(
            f"the row has {counted(len(row), 'cell')} but the header has {len(header)}"
        )
    if not header and any(row[2:]) and (len(row) < 4 or any(row[4:])):
        raise InputError(
            f"the row has {counted(len(row), 'cell')}, and with no header a link has 2, "
            "or 4 with its times"
        )


def _cell(row: list[str], at: int | None) -> str:
    return row[at] if at is not None and at < len(row) else ""


def _position(cell: str) -> int | None:
    return int(match[1]) if (match := _POSITION.fullmatch(cell)) else None
