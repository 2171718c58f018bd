"""A file of element sets: its format, told by content, and which of its records are usable."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.tables import InputFile, find_rows, keyword

from . import _omm, _tle
from ._duplicates import keep_newest
from ._elements import Elements, Record, Skipped
from ._times import days_come_first

# The public catalogue holds some 30,000 objects in orbit: 30 MB as XML, its bulkiest form.
LIMIT_BYTES = 256_000_000
LIMIT_RECORDS = 250_000

_SNIFFED_CHARACTERS = 100_000
_XML = re.compile(r"<(\w+:)?(ndm|omm)\b")
_JSON_KEY = re.compile(r'"mean_?motion"\s*:', re.IGNORECASE)
_JSON_TLE = re.compile(r'"1 [ \w]{5}[^"]{50,70}"')
_KVN = re.compile(r"^[ \t]*MEAN_MOTION[ \t]*=", re.IGNORECASE | re.MULTILINE)
_TLE_KEYS = ("NAME", "OBJECTNAME", "TLE0", "TLE1", "TLE2", "LINE0", "LINE1", "LINE2")
_READ = "Element sets are read as TLE, and as OMM in JSON, CSV, XML or KVN"


@dataclass(frozen=True)
class Catalogue:
    """Every record is usable or skipped. The usable are in catalogue-number order."""

    usable: list[Elements]
    skipped: list[Skipped]
    records: list[Elements | Skipped]
    warnings: list[str] = field(default_factory=list)


def read_catalogue(path: Path, *, strict: bool = False) -> Catalogue:
    warnings: list[str] = []
    file = InputFile(path, limit_bytes=LIMIT_BYTES, warn=warnings.append)
    records = list(islice(_records(file), LIMIT_RECORDS + 1))
    if len(records) > LIMIT_RECORDS:
        raise InputError(f"{file.name} is too large: the limit is {LIMIT_RECORDS:,} element sets")
    if not records:
        raise file.refusal("element sets", _READ)
    day_first = days_come_first(record.fields.get("EPOCH", "") for record in records)
    for record in records:
        if strict and record.irregular:
            record.flaw = record.flaw or "the drag term is not in its standard form"
    checked = [record.validate(day_first) for record in records]
    usable, skipped, in_place = keep_newest(checked, strict)
    if not usable:
        raise InputError(f"{file.name} holds no usable element set: {skipped[0].reason}")
    if repeats := len(usable) - len({item.id for item in usable}):
        warnings.append(
            f"{repeats:,} of the satellites in {file.name} have another's catalogue number, "
            "but are kept because their orbits differ"
        )
    return Catalogue(usable, skipped, in_place, warnings)


def _records(file: InputFile) -> Iterator[Record]:
    """OMM is read a record at a time, so that a download that was cut short keeps its start."""
    text, head = file.text, file.text[:_SNIFFED_CHARACTERS]
    # TLE comes last, because Space-Track's OMM files quote the TLE lines as well.
    if _XML.search(head):
        return _omm.read_xml(text)
    if (key := _JSON_KEY.search(head)) and (start := _omm.json_start(head, key.start())) >= 0:
        return _omm.read_json(text, start)
    if _KVN.search(head):
        return _omm.read_kvn(text)
    if rows := find_rows(text, _omm.is_csv_header):
        return _omm.read_csv(rows)
    if _JSON_TLE.search(head) and (table := file.table(lambda cells: len(_tle_columns(cells)) > 1)):
        columns = _tle_columns(table.header)
        rows_of_lines = ([row[at] for at in columns if at < len(row)] for _, row in table.rows)
        return _tle.read_tle("\n".join(map("\n".join, rows_of_lines)))
    if _tle.DATA_LINE.search(head):
        return _tle.read_tle(text)
    return iter(())


def _tle_columns(header: list[str]) -> list[int]:
    """SatNOGS and others serve a TLE's lines as the fields of an object."""
    keywords = [keyword(cell).replace("TLELINE", "LINE") for cell in header]
    return [keywords.index(key) for key in _TLE_KEYS if key in keywords]
