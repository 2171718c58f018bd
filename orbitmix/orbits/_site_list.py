"""Reads a list of sites, which may hold tracks, and checks its rows."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count, islice, tee
from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import stem
from orbitmix.tables import (
    Cells,
    InputFile,
    Record,
    Table,
    find_rows,
    is_absent,
    is_place_heading,
    keyword,
    parse_number,
    tidy_name,
    with_places,
)
from orbitmix.words import counted

from . import _site_columns as headings
from ._sites import Site, make_site
from .tracks import LIMIT_POINTS, read_tracks, track_key

# GeoNames' list of every town of 500 people is about 40 MB.
LIMIT_BYTES = 128_000_000

_READ = "Sites and tracks are read from CSV, JSON, GeoJSON, KML, GPX and WKT"
_SUMMARY_ROWS = ("TOTAL", "TOTALS", "GRANDTOTAL", "SUM", "AVERAGE")
_CLOCK = re.compile(r"\d\d?:\d\d")
_QUALIFIERS = ("country", "region", "vehicle")
_OPTIONAL = ("mask", "height", "validity", "fix", *_QUALIFIERS)
_FILLER = re.compile(r"-?9{3,}([.,][09]*)?")
_NO_FIX = ("none", "no", "no fix", "nofix", "no_fix", "false", "invalid", "void", "0")


def read_sites(
    path: Path, *, first: int | None = None, warn: Callable[[str], None] | None = None
) -> list[Site]:
    """The file's sites, or only the `first` so many. No two have the same name.

    In a table with times, the rows of one name are the track of a site that moves.

    `warn` is told what was assumed or left out. By default that is logged.
    """
    warn = warn or logging.getLogger("orbitmix.orbits").warning
    table, columns = _find_table(InputFile(path, limit_bytes=LIMIT_BYTES, warn=warn))
    no_fix: list[int] = []
    points = []
    if timed := headings.track_columns(table.header, columns):
        table.rows, again = tee(table.rows)
        points = _points(table, replace(table, rows=again).records(timed, _OPTIONAL))
    if points:
        points = list(_with_fix(iter(points), no_fix))
        found, columns = (
            read_tracks(table, timed, points, stem(path) or "track", no_fix, warn),
            timed,
        )
    else:
        found = _read_rows(table, _with_fix(table.records(columns, _OPTIONAL), no_fix), first)
    if not found:
        lacking = "no row with a position" if no_fix else "a header but no sites"
        raise InputError(f"{table.source} has {lacking}")
    if no_fix:
        table.warnings.append(
            f"skipped {counted(len(no_fix), 'row')} with no position, "
            f"from {table.unit} {min(no_fix)} on"
        )
    sites, qualifiers = _told_apart(found)
    unneeded = {"country", "region"} - qualifiers
    for note in table.notes({at for role, at in columns.items() if role not in unneeded}):
        warn(note)
    return sites[:first]


def _find_table(file: InputFile) -> tuple[Table, dict[str, int]]:
    """With the column of each role."""
    # In this order, so that a title such as "Sites by latitude, longitude" is not the header.
    table = file.table(headings.is_plain_header) or file.table(headings.is_header)
    if not table:
        axes = file.table(headings.has_x_and_y)
        table = axes or file.table(lambda cells: any(map(is_place_heading, cells)))
        known = None if file.format else headings.find_known_layout(file.text)
        # Whichever comes first: a town may be called Point, and a tracker's row may fit a layout.
        if known and not (table and table.header_line < known[0].header_line):
            return replace(known[0], source=file.name), known[1]
        if not table:
            raise _refusal(file)
        if axes:
            table.header = headings.x_and_y_renamed(table.header)
            table.warnings.append("X is assumed to be the longitude, and Y the latitude")
        else:
            table = with_places(table)
    try:
        return table, headings.find_columns(table.header)
    except InputError as error:
        raise table.error(table.header_line, error) from None


def _refusal(file: InputFile) -> InputError:
    if file.seems() or not find_rows(file.text, _has_two_numbers):
        return file.refusal("sites", f"{_READ}, with a latitude and a longitude for each")
    return InputError(
        f"{file.name} has no header row that names a latitude and a longitude, as name,lat,lon "
        f"does, so nothing tells them apart. It begins {file.opening}"
    )


def _has_two_numbers(cells: list[str]) -> bool:
    return sum(bool(re.match(r"[-+−]?\d", cell)) for cell in cells) >= 2


def _with_fix(rows: Iterator[Record], skipped: list[int]) -> Iterator[Record]:
    for line, cells in rows:
        place = cells["latitude"], cells["longitude"]
        lacking = any(is_absent(each) or _FILLER.fullmatch(each) for each in place)
        # AIS sends 91 and 181. To others, 181 is a longitude like any up to 360.
        with suppress(ValueError):
            lacking |= parse_number(place[0]) == 91
            lacking |= "vehicle" in cells and parse_number(place[1]) == 181
        # A column that is only called `fix` may number the rows.
        said = cells.get("validity") or cells.get("fix", "").lstrip("0")
        if lacking or said.lower() in _NO_FIX:
            skipped.append(line)
        else:
            yield line, cells


def _points(table: Table, rows: Iterator[Record]) -> list[Record]:
    """The rows, if they are points of tracks. Where no name repeats, they are only dated sites."""
    points = list(islice(rows, LIMIT_POINTS + 1))
    if len(points) > LIMIT_POINTS:
        raise InputError(
            f"{table.source} is too large: the limit is {LIMIT_POINTS:,} rows with times"
        )
    for _, cells in points:
        if "date" in cells and _CLOCK.match(cells["time"]):
            cells["time"] = f"{cells['date']} {cells['time']}"
    counts = Counter(track_key(cells) for _, cells in points)
    timed = (cells for _, cells in points if not is_absent(cells["time"]))
    return points if any(counts[track_key(cells)] > 1 for cells in timed) else []


def _read_rows(table: Table, rows: Iterator[Record], first: int | None) -> dict[Site, Cells]:
    sites: dict[Site, Cells] = {}
    for line, cells in rows:
        name = cells.get("name", "")
        try:
            # A town called Sum has a country. A map has no summary rows.
            is_summary = keyword(name) in _SUMMARY_ROWS and not table.implied
            if is_summary and not cells.get("country", "")[:1].isalpha():
                raise InputError(
                    f"{quoted(name)} looks like a spreadsheet's summary row: remove it"
                )
            site = make_site(name, cells["latitude"], cells["longitude"], cells.get("mask", ""))
        except InputError as error:
            raise table.error(line, error) from None
        sites.setdefault(site, cells)
        if len(sites) == first:
            break
    return sites


def _told_apart(found: dict[Site, Cells]) -> tuple[list[Site], set[str]]:
    """Adds a country, a region or a number to names that repeat. Also gives the roles it used."""
    namesakes = defaultdict(list)
    for site in found:
        namesakes[site.name].append(site)
    names, used, renamed = set(namesakes), set(), {}
    for name, group in namesakes.items():
        if len(group) == 1:
            continue
        candidates: Iterator[str] = (f"{name} ({number})" for number in count(1))
        for role in _QUALIFIERS:
            labels = [tidy_name(found[site].get(role, "")) for site in group]
            if all(labels) and len(set(labels)) == len(group):
                candidates = chain([f"{name} ({label})" for label in labels], candidates)
                used.add(role)
                break
        for site in group:
            renamed[site] = replace(site, name=next(new for new in candidates if new not in names))
            names.add(renamed[site].name)
    return [renamed.get(site, site) for site in found], used
