"""Writes a snapshot for other tools: GraphML, or a CSV with a row for each link."""

import csv
import io
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from orbitmix.cli.terminal import printable, text_cell
from orbitmix.orbits import Constellation, Snapshot

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_KEYS = {
    "node": {"name": "string", "kind": "string", "lat_deg": "double", "lon_deg": "double"},
    "edge": {"delay_s": "double", "length_km": "double"},
}
# XML has no way to write these, nor what `printable` spells out.
_NOT_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}
_ENDS = ("node_{}", "name_{}", "norad_{}", "lat_{}_deg", "lon_{}_deg")


def _graphml(snapshot: Snapshot, constellation: Constellation) -> bytes:
    root = ElementTree.Element("graphml", xmlns=_GRAPHML)
    for owner, keys in _KEYS.items():
        for key, kind in keys.items():
            declared = {"id": key, "for": owner, "attr.name": key, "attr.type": kind}
            ElementTree.SubElement(root, "key", declared)
    graph = ElementTree.SubElement(root, "graph", edgedefault="undirected")

    def add(tag: str, identity: dict[str, str], facts: dict[str, Any]) -> None:
        element = ElementTree.SubElement(graph, tag, identity)
        for key, value in facts.items():
            text = printable(str(value)).translate(_NOT_XML)
            ElementTree.SubElement(element, "data", key=key).text = text

    for node, facts in snapshot.nodes():
        add("node", {"id": str(node)}, facts)
    for a, b, facts in snapshot.edges():
        add("edge", {"source": str(a), "target": str(b)}, facts)
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _csv(snapshot: Snapshot, constellation: Constellation) -> bytes:
    """`--links file:PATH` reads this back."""
    ends = [
        (node, text_cell(facts["name"]), number, facts["lat_deg"], facts["lon_deg"])
        for (node, facts), number in zip(snapshot.nodes(), constellation.ids, strict=True)
    ]
    text = io.StringIO()
    text.write(
        ",".join([*(each.format(end) for each in _ENDS for end in "ab"), *_KEYS["edge"]]) + "\n"
    )
    # Names are always quoted, or a spreadsheet could start a new cell at a semicolon in one.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for a, b, facts in snapshot.edges():
        both = [cell for pair in zip(ends[a], ends[b], strict=True) for cell in pair]
        writer.writerow([*both, *(facts[key] for key in _KEYS["edge"])])
    return text.getvalue().encode()


FORMATS: dict[str, Callable[[Snapshot, Constellation], bytes]] = {
    ".graphml": _graphml,
    ".csv": _csv,
}
