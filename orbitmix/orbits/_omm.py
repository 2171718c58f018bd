"""The Orbit Mean-Elements Message (CCSDS 502.0) as JSON, CSV, XML and KVN."""

import io
import json
import re
from collections.abc import Iterator

from orbitmix.tables import Element, Row, XmlError, walk_xml
from orbitmix.words import counted

from ._elements import Record, omm_keyword

_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_JSON_START = re.compile(r"^[ \t]*[\[{]", re.MULTILINE)
_KEYED_LIST = re.compile(r'"\s*:\s*\[(?=\s*\{)')
_UNIT = re.compile(r"\[[^\[]*\]$")


def json_start(text: str, key_at: int) -> int:
    """Where the records begin, given a key of one: at their list, if that is under a key."""
    if not (start := _JSON_START.search(text)):
        return -1
    if text[start.end() - 1] == "{" and (lists := list(_KEYED_LIST.finditer(text, 0, key_at))):
        inner = text[lists[-1].end() : key_at]
        if inner.count("[") == inner.count("]"):
            return lists[-1].end()
    return start.start()


def read_json(text: str, start: int) -> Iterator[Record]:
    """Objects in an array, alone or one a line. One at a time, so that each has a line number."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    line, counted, end = 1, 0, start
    under_key = text.endswith("[", 0, start)
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        if under_key and "]" in gap[0]:
            return
        line += text.count("\n", counted, gap.end())
        counted = gap.end()
        try:
            value, end = decoder.raw_decode(text, counted)
        except (ValueError, RecursionError):
            yield Record(line, flaw="the JSON is broken or cut short, and the rest is unread")
            return
        record = Record(line, flaw="" if isinstance(value, dict) else "this is not a JSON object")
        if not record.flaw:
            for heading, item in value.items():
                record.put(heading, _as_text(item))
        yield record


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "[...]" if isinstance(value, list) else "{...}"
    return "" if value is None else str(value)


def is_csv_header(cells: list[str]) -> bool:
    return {"EPOCH", "MEAN_MOTION"} <= {omm_keyword(cell) for cell in cells}


def read_csv(rows: Iterator[Row]) -> Iterator[Record]:
    _, header = next(rows)
    columns = max(i for i, heading in enumerate(header, 1) if heading)
    for line, cells in rows:
        if cells == header:  # Two files joined.
            continue
        record = Record(line)
        for heading, cell in zip(header, cells, strict=False):
            record.put(heading, cell)
        if len(cells) < columns or any(cells[len(header) :]):
            record.flaw = f"the row has {counted(len(cells), 'cell')} but the header has {columns}"
        yield record


def read_xml(text: str) -> Iterator[Record]:
    records: list[Record] = []
    record: Record | None = None

    def opened(element: Element) -> None:
        nonlocal record
        if element.tag == "segment":
            record = Record(element.line)

    def closed(element: Element) -> None:
        nonlocal record
        if record and element.tag == "segment":
            records.append(record)
            record = None
        elif record:
            record.put(element.tag, element.text)

    try:
        walk_xml(text, opened, closed)
    except XmlError as error:
        fields = record.fields if record else {}
        records.append(Record(error.line, fields, f"{error}, and the rest is unread"))
    return iter(records)


def read_kvn(text: str) -> Iterator[Record]:
    """A record ends where the next one's version line is, or failing that, a repeated keyword."""
    record = Record(0)
    for number, line in enumerate(io.StringIO(text), 1):
        heading, equals, value = (part.strip() for part in line.partition("="))
        name = omm_keyword(heading) if equals else None
        if record.fields and (name in record.fields or heading.upper() == "CCSDS_OMM_VERS"):
            yield record
            record = Record(0)
        if name:
            record.line = record.line or number
            record.put(name, value if name == "OBJECT_NAME" else _UNIT.sub("", value))
    if record.fields:
        yield record
