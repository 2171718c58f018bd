"""GraphML, GEXF and edge lists, as a row for each edge."""

import re
from collections.abc import Iterable

from orbitmix.errors import InputError

from ._cells import keyword
from ._table import Cells, Record, Table
from ._xml import Element

_ITEM = re.compile(r"'(\w{1,100})': (?:np\.\w{1,20}\()?(?:'([^']{0,200})'|([^,)}]{0,200}))")
_OF_A_NODE = re.compile(r"NAME|KIND|NORAD(CAT)?(ID)?")


def edge_table(nodes: dict[str, Cells], edges: Iterable[Record], unit: str = "line") -> Table:
    """The edges name a `source` and a `target`. What identifies those comes in columns too."""
    records, implied = [], dict.fromkeys(["node_a", "node_b"])
    for line, cells in edges:
        ends = {}
        for side, end in (("a", "source"), ("b", "target")):
            ends[f"node_{side}"] = node = cells.pop(end, "")
            for key, value in nodes.get(node, {}).items():
                if _OF_A_NODE.fullmatch(keyword(key)):
                    ends[f"{key}_{side}"] = value
        implied |= dict.fromkeys(ends)
        records.append((line, cells | ends))
    if not records:
        raise InputError("the graph has no edges")
    return Table.of(records, unit, implied)


def read_graph(root: Element) -> Table:
    """GraphML or GEXF. Both declare their attributes, and then refer to them by an id."""
    titles = {
        key.attributes.get("id"): key.attributes.get("attr.name") or key.attributes.get("title")
        for key in root.all("key", "attribute")
    }

    def data(element: Element) -> Cells:
        return {
            title: each.attributes.get("value", each.text)
            for each in element.all("data", "attvalue")
            if (title := titles.get(each.attributes.get("key") or each.attributes.get("for")))
        }

    def own(edge: Element) -> Cells:
        return {
            k: v for k, v in edge.attributes.items() if k in ("source", "target", "start", "end")
        }

    nodes = {node.attributes.get("id", ""): data(node) for node in root.all("node")}
    return edge_table(nodes, ((edge.line, data(edge) | own(edge)) for edge in root.all("edge")))


def read_edge_list(text: str) -> Table:
    """As NetworkX writes it: 0 1 {'weight': 3.2}"""
    edges = []
    for number, line in enumerate(text.split("\n"), 1):
        pair, _, data = (part.strip(" ,;\t|") for part in line.partition("{"))
        if not pair or pair.startswith(("#", "```")):
            continue
        ends = [end.strip() for end in re.split(r"[,;\t|]", pair)]
        if len(ends := ends if len(ends) > 1 else pair.split()) != 2:
            raise InputError(
                f"line {number} does not begin with two nodes: if their names have spaces, "
                "write the list with delimiter=','"
            )
        cells = {key: text or other.strip() for key, text, other in _ITEM.findall(data)}
        edges.append((number, cells | {"source": ends[0], "target": ends[1]}))
    return edge_table({}, edges)


def read_adjacency_list(text: str) -> Table:
    """Lines of a node and its neighbours."""
    lines = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
    edges = ((n, {"source": row[0], "target": other}) for n, row in lines for other in row[1:])
    return edge_table({}, edges)
