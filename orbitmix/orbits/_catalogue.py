"""A file of element sets: its format, told by content, and which of its records are usable."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.storage import read_text

from . import _omm, _tle
from ._duplicates import keep_newest
from ._elements import Elements, Record, Skipped
from ._table import find_table
from ._times import days_come_first

# The public catalogue holds some 30,000 objects in orbit: 30 MB as XML, its bulkiest form.
LIMIT_BYTES = 256_000_000
LIMIT_RECORDS = 250_000

_SNIFFED_CHARACTERS = 100_000
_XML = re.compile(r"<(\w+:)?(ndm|omm)\b")
_JSON_KEY = re.compile(r'"mean_?motion"\s*:', re.IGNORECASE)
_JSON_START = re.compile(r"^[ \t]*[\[{]", re.MULTILINE)
_KVN = re.compile(r"^[ \t]*MEAN_MOTION[ \t]*=", re.IGNORECASE | re.MULTILINE)
_HTML = re.compile(r"<(!doctype html|html|head|body)\b", re.IGNORECASE)
_TITLE = re.compile(r"<title>([^<]*)", re.IGNORECASE)
_ERROR_WORDS = re.compile(
    r"invalid query|no gp data|not updated|not found|error|forbidden|denied|logged in|too many",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Catalogue:
    """Every record is usable or skipped. The usable are in catalogue-number order."""

    usable: list[Elements]
    skipped: list[Skipped]
    records: list[Elements | Skipped]
    warnings: list[str] = field(default_factory=list)


def read_catalogue(path: Path, *, strict: bool = False) -> Catalogue:
    warnings: list[str] = []
    text = read_text(path, limit_bytes=LIMIT_BYTES, warn=warnings.append)
    records = list(islice(_records(text), LIMIT_RECORDS + 1))
    if len(records) > LIMIT_RECORDS:
        raise InputError(f"{path} is too large: the limit is {LIMIT_RECORDS:,} element sets")
    if not records:
        raise InputError(f"{path} holds no element sets: it {_describe(text)}")
    day_first = days_come_first(record.fields.get("EPOCH", "") for record in records)
    for record in records:
        if strict and record.irregular:
            record.flaw = record.flaw or "the drag term is not in its standard form"
    checked = [record.validate(day_first) for record in records]
    usable, skipped, in_place = keep_newest(checked, strict)
    if not usable:
        raise InputError(f"{path} holds no usable element set: {skipped[0].reason}")
    if repeats := len(usable) - len({item.id for item in usable}):
        warnings.append(
            f"{repeats:,} of the satellites in {path} have another's catalogue number, "
            "but are kept because their orbits differ"
        )
    return Catalogue(usable, skipped, in_place, warnings)


def _records(text: str) -> Iterator[Record]:
    head = text[:_SNIFFED_CHARACTERS]
    # TLE comes last, because Space-Track's OMM files quote the TLE lines as well.
    if _XML.search(head):
        return _omm.read_xml(text)
    if _JSON_KEY.search(head) and (start := _JSON_START.search(head)):
        title_lines = head.count("\n", 0, start.start())
        return _omm.read_json("\n" * title_lines + text[start.start() :])
    if _KVN.search(head):
        return _omm.read_kvn(text)
    if rows := find_table(text, _omm.is_csv_header):
        return _omm.read_csv(rows)
    if _tle.DATA_LINE.search(head):
        return _tle.read_tle(text)
    return iter(())


def _describe(text: str) -> str:
    """What a file with no records seems to be, as the end of a sentence."""
    head = text.strip()[:_SNIFFED_CHARACTERS]
    opening = repr(" ".join(head.split())[:100])
    if not head:
        return "is empty"
    if _HTML.search(head):
        title = _TITLE.search(head)
        return "seems to be a saved web page (HTML)" + (f", {title[1][:100]!r}" if title else "")
    if head.startswith("version https://git-lfs"):
        return "seems to be a Git LFS pointer; fetch the file itself with `git lfs pull`"
    if _ERROR_WORDS.search(opening):
        return f"seems to be a server's error message, {opening}"
    if "MEAN_MOTION" in head.upper():
        return f"has OMM keywords but no record that can be read, and begins {opening}"
    return f"is neither TLE nor OMM (JSON, CSV, XML or KVN), and begins {opening}"
