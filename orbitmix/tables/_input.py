"""Tells a file's format by its content, and finds the table in it."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import chain
from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import read_text, shown

from ._delimited import find_rows
from ._graphs import read_adjacency_list, read_edge_list, read_graph
from ._json import read_json
from ._maps import read_gpx, read_kml
from ._shapes import WKT_START
from ._table import Table
from ._xml import XmlError, parse_xml

_SNIFFED_CHARACTERS = 20_000
_PROLOG = r"\A\s*+(?:<(?:\?[^>]*+|!--.*?--|![^>\[]*+(?:\[.*?\]\s*)?)>\s*+)*+"
_JSON = r"\A[\s\x1e]*+(?=\{\s*[\"}]|\[\s*[\[{\]])"
_FENCE = re.compile(r"\A\s*```\w*(\n.*)```\s*\Z", re.DOTALL)
_COMMENTS_BEFORE_JSON = re.compile(r"(?:\s*+//.*\n){1,20}(?=\s*[\[{])")

_Tables = list[tuple[str, Table]]


def _xml(root: str) -> str:
    return rf"(?s){_PROLOG}<(\w+:)?({root})\b"


def _read_wkt(text: str) -> _Tables:
    lines = enumerate((line.strip(' \t"') for line in text.split("\n")), 1)
    return [("", Table(["WKT"], ((number, [line]) for number, line in lines if line)))]


# What gives each format away, and its reader. The first that fits counts.
_READ: dict[str, tuple[str, Callable[[str], _Tables]]] = {
    "KML": (_xml("kml|Document|Folder|Placemark"), lambda text: [("", read_kml(parse_xml(text)))]),
    "GPX": (_xml("gpx"), lambda text: [("", read_gpx(parse_xml(text)))]),
    "a graph in GraphML": (_xml("graphml"), lambda text: [("", read_graph(parse_xml(text)))]),
    "a graph in GEXF": (_xml("gexf"), lambda text: [("", read_graph(parse_xml(text)))]),
    "GeoJSON": (rf'(?s){_JSON}.*"type"\s*:\s*"Feature(Collection)?"', read_json),
    "JSON": (_JSON, read_json),
    "WKT": (rf'(?i)\A\s*"?{WKT_START}(\([-+\d\s.,()e]*\Z|\(.*\)"?[ \t]*$|EMPTY$)', _read_wkt),
    "an edge list": (
        r"\A(?:\s*+#.*+)*+\s*+[^{\n]*[ ,;\t|]\{('.*)?\}[ \t]*$",
        lambda text: [("", read_edge_list(text))],
    ),
    "an adjacency list": (
        r"\A#.*\n# GMT .*\n#.*\n[^{]*\Z",
        lambda text: [("", read_adjacency_list(text))],
    ),
}
# These only help a message, and are tried when nothing could be read.
_OTHERS = {
    "a saved web page (HTML)": r"(?i)<(!doctype html|html|head|body)\b",
    "a Git LFS pointer (`git lfs pull` fetches the file itself)": r"\Aversion https://git-lfs",
    "element sets (OMM)": r"MEAN_MOTION",
    "element sets (TLE)": r"^1 [ \w]{5}.{50,}\n+2 ",
    "an ION contact plan": r"^[ \t]*a[ \t]+(contact|range)[ \t]+[+\d]",
    "an NMEA log": r"^\S{0,40}[$!](G[PNLA]|AI)[A-Z]{3},",
    "an IGC flight log": r"^B\d{13}[NS]\d{8}[EW]",
    "a CCSDS ephemeris (OEM)": r"CCSDS_OEM_VERS",
    "an STK file": r"\A\s*stk\.v\.",
    "Garmin's TCX (export it as GPX)": _xml("TrainingCenterDatabase"),
    "a graph in GML": r"^[ \t]*graph\s*\[",
    "a graph in Graphviz's DOT": r"\A\s*(strict )?(di)?graph\b[^{\n]*\{",
    "a graph in Pajek's format": r"(?i)^\*vertices\b",
    "a multi-line adjacency list": r"\A#.*\n# GMT ",
    "XML of another kind": r"\A\s*<[?!\w]",
    "a server's error message": r"(?i)\A.{0,100}(invalid query|no gp data|not updated|not found"
    r"|error|forbidden|denied|logged in|too many)",
}
_TITLE = re.compile(r"<title>([^<]*)", re.IGNORECASE)


class InputFile:
    """A file, a file in an archive, or `-`. `warn` is told if its encoding had to be guessed."""

    def __init__(self, path: Path, *, limit_bytes: int, warn: Callable[[str], None]) -> None:
        self.name = shown(path)
        self.text = read_text(path, limit_bytes=limit_bytes, warn=warn)
        if fenced := _FENCE.match(self.text):
            self.text = fenced[1]
        if comments := _COMMENTS_BEFORE_JSON.match(self.text):
            self.text = "\n" * comments[0].count("\n") + self.text[comments.end() :]
        self._head = self.text[:_SNIFFED_CHARACTERS]
        fitting = (name for name, (sign, _) in _READ.items() if self._shows(sign))
        self.format = next(fitting, None)
        """None for text that has no other structure than its lines, such as CSV."""

    def table(self, is_header: Callable[[list[str]], bool]) -> Table | None:
        """The table whose header `is_header` accepts."""
        if not self.format:
            if not (rows := find_rows(self.text, is_header)):
                return None
            line, header = next(rows)
            rows = (row for row in rows if row[1] != header)  # Joined files repeat their header.
            return Table(header, rows, source=self.name, header_line=line)
        fitting = [(key, table) for key, table in self._tables if _headed(table, is_header)]
        if len(keys := [key for key, _ in fitting if key]) > 1:
            raise InputError(f"{self.name} has several such lists, under {quoted(keys)}: keep one")
        return fitting[0][1] if fitting else None

    def bare_lists(self) -> Table | None:
        """JSON's lists of lists, which have no header."""
        found = [table for _, table in self._tables if not table.header] if self.format else []
        return found[0] if len(found) == 1 else None

    def seems(self) -> str | None:
        """What it looks like, if that is more than lines of text."""
        if not self.text.strip():
            return "empty"
        other = next((name for name, sign in _OTHERS.items() if self._shows(sign)), None)
        if other and "HTML" in other and (title := _TITLE.search(self._head)):
            other += f" titled {quoted(title[1])}"
        if other and "error" in other:
            other += f", {self.opening}"
        return other if other and self.format in (None, "JSON") else self.format

    def refusal(self, wanted: str, advice: str) -> InputError:
        """Says that it holds nothing `wanted`, and what it seems to be instead."""
        seems = self.seems()
        if seems == "empty":
            return InputError(f"{self.name} is empty")
        if seems == "JSON" and "_tables" in vars(self) and self._tables:
            header = self._tables[0][1].header
            seems += f" with the keys {quoted(header)}" if header else " whose lists have no keys"
        what = f"seems to be {seems}" if seems else f"begins {self.opening}"
        return InputError(f"{self.name} holds no {wanted}: it {what}. {advice}")

    @property
    def opening(self) -> str:
        return quoted(" ".join(self._head.split())[:80])

    def _shows(self, sign: str) -> bool:
        return bool(re.search(sign, self._head, re.MULTILINE))

    @cached_property
    def _tables(self) -> _Tables:
        try:
            tables = _READ[self.format or ""][1](self.text)
        except XmlError as error:
            raise InputError(f"{self.name}, line {error.line}: {error}") from None
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        for _, table in tables:
            table.source = self.name
        return tables


def _headed(table: Table, is_header: Callable[[list[str]], bool]) -> bool:
    """In a list of lists, the first may be the header."""
    if not table.header and (first := next(table.rows, None)):
        if is_header(first[1]):
            table.header = first[1]
        else:
            table.rows = chain([first], table.rows)
    return bool(table.header) and is_header(table.header)
