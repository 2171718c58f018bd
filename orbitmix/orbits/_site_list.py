"""Reads a list of sites: a CSV with a header, which may hold tracks, or Hypatia's or GeoNames'."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, count, islice, tee
from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import read_text

from ._site_columns import find_columns, is_header, is_plain_header, known_layout, track_columns
from ._sites import Site, make_site
from ._table import Row, find_table, keyword, tidy_name, unused_columns
from .tracks import LIMIT_POINTS, Cells, read_tracks

# GeoNames' list of every town of 500 people is about 40 MB.
LIMIT_BYTES = 128_000_000

_SUMMARY_ROWS = ("TOTAL", "TOTALS", "GRANDTOTAL", "SUM", "AVERAGE")
_CLOCK = re.compile(r"\d\d?:\d\d")
_QUALIFIERS = ("country", "region")


def read_sites(
    path: Path, *, first: int | None = None, warn: Callable[[str], None] | None = None
) -> list[Site]:
    """The file's sites, or only the `first` so many. No two have the same name.

    In a table with times, the rows of one name are the track of a site that moves.

    `warn` is told what was assumed, and which columns were not used. By default that is logged.
    """
    warn = warn or logging.getLogger("orbitmix.orbits").warning
    text = read_text(path, limit_bytes=LIMIT_BYTES, warn=warn)
    if not text.strip():
        raise InputError(f"{path} is empty")
    # In this order, so that a title such as "Sites by latitude, longitude" is not the header.
    rows = find_table(text, is_plain_header) or find_table(text, is_header)
    if rows:
        line, header = next(rows)
        try:
            columns = find_columns(header)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        width = len(header)
    else:
        rows, columns, width = _without_header(path, text, warn)
        header = []
    rows = (row for row in rows if row[1] != header)
    points = []
    if timed := track_columns(header, columns):
        rows, again = tee(rows)
        points = _points(path, _by_role(path, again, timed, width))
    if points:
        headings = {role: header[at] for role, at in timed.items()}
        sites = read_tracks(path, headings, points, warn)[:first]
        columns, qualifiers = timed, set[str]()
    else:
        found = _read_rows(path, _by_role(path, rows, columns, width), first)
        sites, qualifiers = _told_apart(found)
    used = {at for role, at in columns.items() if role not in _QUALIFIERS or role in qualifiers}
    if unused := unused_columns(header, used):
        warn(f"{path}: {unused}")
    return sites


def _without_header(
    path: Path, text: str, warn: Callable[[str], None]
) -> tuple[Iterator[Row], dict[str, int], int]:
    """The rows, the columns and how many there are."""
    rows = find_table(text, lambda cells: known_layout(cells) is not None)
    if not (rows and (opening := next(rows)) and (layout := known_layout(opening[1]))):
        raise InputError(
            f"{path} has no header row such as name,lat,lon, so nothing tells latitude from "
            "longitude: add one"
        )
    warn(f"{path} has no header row, so its columns are assumed to be {layout.description}")
    return chain([opening], rows), layout.columns, len(opening[1])


def _by_role(
    path: Path, rows: Iterator[Row], columns: dict[str, int], width: int
) -> Iterator[tuple[int, Cells]]:
    optional = ("mask", "height", *_QUALIFIERS)
    fewest = 1 + max(at for role, at in columns.items() if role not in optional)
    for line, row in rows:
        if len(row) < fewest or any(row[width:]):
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} cells but the first has {width}"
            )
        yield line, {role: row[at] if at < len(row) else "" for role, at in columns.items()}


def _points(path: Path, rows: Iterator[tuple[int, Cells]]) -> list[tuple[int, Cells]]:
    """The rows, if they are points of tracks. Where no name repeats, they are only dated sites."""
    points = list(islice(rows, LIMIT_POINTS + 1))
    if len(points) > LIMIT_POINTS:
        raise InputError(f"{path} is too large: the limit is {LIMIT_POINTS:,} rows with times")
    for _, cells in points:
        if "date" in cells and _CLOCK.match(cells["time"]):
            cells["time"] = f"{cells['date']} {cells['time']}"
    return points if len({cells.get("name") for _, cells in points}) < len(points) else []


def _read_rows(
    path: Path, rows: Iterator[tuple[int, Cells]], first: int | None
) -> dict[Site, Cells]:
    sites: dict[Site, Cells] = {}
    for line, cells in rows:
        name = cells.get("name", "")
        try:
            # A town called Sum has a country.
            if keyword(name) in _SUMMARY_ROWS and not cells.get("country", "")[:1].isalpha():
                raise InputError(
                    f"{quoted(name)} looks like a spreadsheet's summary row: remove it"
                )
            site = make_site(name, cells["latitude"], cells["longitude"], cells.get("mask", ""))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        sites.setdefault(site, cells)
        if len(sites) == first:
            break
    if not sites:
        raise InputError(f"{path} has a header but no sites")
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
