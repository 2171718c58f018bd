"""The Orbit Mean-Elements Message (CCSDS 502.0) as JSON, CSV, XML and KVN."""

import io
import json
import re
from collections.abc import Iterator
from xml.parsers import expat

from ._elements import Record, omm_keyword
from ._table import Row

_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_UNIT = re.compile(r"\[[^\[]*\]$")


def read_json(text: str) -> Iterator[Record]:
    """Objects in an array, alone or one a line. One at a time, so that each has a line number."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    line, counted, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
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
            record.flaw = f"the row has {len(cells)} cells but the header has {columns}"
        yield record


def read_xml(text: str) -> Iterator[Record]:
    records: list[Record] = []
    content: list[str] = []
    record: Record | None = None
    start = text.index("<")
    lines_before = text.count("\n", 0, start)
    parser = expat.ParserCreate("utf-8", namespace_separator=" ")

    def open_tag(tag: str, attributes: dict[str, str]) -> None:
        nonlocal record
        content.clear()
        if tag.rpartition(" ")[2] == "segment":
            record = Record(lines_before + parser.CurrentLineNumber)

    def close_tag(tag: str) -> None:
        nonlocal record
        name = tag.rpartition(" ")[2]
        if record and name == "segment":
            records.append(record)
            record = None
        elif record:
            record.put(name, "".join(content))

    def refuse_entity(*declaration: object) -> None:
        raise expat.ExpatError("it declares entities, which can expand without bound")

    parser.StartElementHandler = open_tag
    parser.EndElementHandler = close_tag
    parser.CharacterDataHandler = content.append
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text[start:], True)
    except expat.ExpatError as error:
        flaw = f"the XML is broken or cut short, and the rest is unread ({error})"
        fields = record.fields if record else {}
        records.append(Record(lines_before + parser.CurrentLineNumber, fields, flaw))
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
