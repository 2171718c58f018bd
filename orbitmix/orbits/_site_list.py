"""Reads a list of sites: a CSV with a header, or a file from Hypatia or GeoNames."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import read_text

from ._site_columns import find_columns, is_header, is_plain_header, known_layout
from ._sites import Site, make_site
from ._table import Row, find_table, keyword, tidy_name, unused_columns

# GeoNames' list of every town of 500 people is about 40 MB.
LIMIT_BYTES = 128_000_000

_SUMMARY_ROWS = ("TOTAL", "TOTALS", "GRANDTOTAL", "SUM", "AVERAGE")
_QUALIFIERS = ("country", "region")

_Cells = dict[str, str]
"""A row's cells, by role."""


def read_sites(
    path: Path, *, first: int | None = None, warn: Callable[[str], None] | None = None
) -> list[Site]:
    """The file's sites, or only the `first` so many. No two have the same name.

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
    found = _read_rows(path, (row for row in rows if row[1] != header), columns, width, first)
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


def _read_rows(
    path: Path, rows: Iterator[Row], columns: dict[str, int], width: int, first: int | None
) -> dict[Site, _Cells]:
    sites: dict[Site, _Cells] = {}
    fewest = 1 + max(at for role, at in columns.items() if role not in ("mask", *_QUALIFIERS))
    for line, row in rows:
        if len(sites) == first:
            return sites
        cells = {role: row[at] if at < len(row) else "" for role, at in columns.items()}
        name = cells.get("name", "")
        try:
            if len(row) < fewest or any(row[width:]):
                raise InputError(f"the row has {len(row)} cells but the first has {width}")
            # A town called Sum has a country.
            if keyword(name) in _SUMMARY_ROWS and not cells.get("country", "")[:1].isalpha():
                raise InputError(
                    f"{quoted(name)} looks like a spreadsheet's summary row: remove it"
                )
            site = make_site(name, cells["latitude"], cells["longitude"], cells.get("mask", ""))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        sites.setdefault(site, cells)
    if not sites:
        raise InputError(f"{path} has a header but no sites")
    return sites


def _told_apart(found: dict[Site, _Cells]) -> tuple[list[Site], set[str]]:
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
