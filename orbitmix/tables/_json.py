"""The tables in JSON: lists of objects, bare or under keys; GeoJSON; NetworkX's node-link data."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from orbitmix.errors import InputError, quoted

from ._graphs import edge_table
from ._shapes import Feature, Point, Shape, check_system, table_of
from ._table import Cells, Table

_MOST_VALUES = 12_000_000
_DEEPEST = 4
_MOST_KEYS_SEARCHED = 30
_GAP = re.compile(r"[\s\x1e]*")
_UNIT = "record"
_GEOMETRIES = [
    multi + kind for multi in ("", "Multi") for kind in ("Point", "LineString", "Polygon")
]
_GEOMETRIES.append("GeometryCollection")
# GeoJSON has no times. These are where togeojson, Leaflet and others put a line's.
_TIMES = ("coordTimes", "times", "timestamps", "datetimes", "time")


def read_json(text: str) -> list[tuple[str, Table]]:
    """Each thing that could be the table, with its key if it is a list. Lists come first."""
    value = _decode(text)
    if isinstance(value, dict):
        if system := _flat(value.get("crs")).get("name"):
            check_system(system)
        if _is_feature(value):
            value = [value]
        elif value.get("type") == "FeatureCollection":
            return [("", _of_features(_list(value.get("features"))))]
        elif "nodes" in value and (edges := _list(value.get("edges") or value.get("links"))):
            nodes = {cells.get("id", ""): cells for cells in map(_flat, _list(value["nodes"]))}
            graph = edge_table(nodes, enumerate(map(_flat, edges), 1), _UNIT)
            return [("", graph), ("", _of_list(list(nodes.values())))]
    return sorted(_tables(value, "", 0), key=lambda found: not found[0])


def _decode(text: str) -> Any:
    """Numbers stay as they were written. Values that follow one another make a list."""
    if sum(map(text.count, ",[{\n")) > _MOST_VALUES:
        raise InputError(f"the JSON is too large: the limit is {_MOST_VALUES:,} values")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    values, end = [], 0
    while (gap := _GAP.match(text, end)) and gap.end() < len(text):
        try:
            value, end = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"the JSON is broken or cut short at {where}: {error.msg}") from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply") from None
        values.append(value)
    return values[0] if len(values) == 1 else values


def _tables(value: Any, key: str, depth: int) -> Iterator[tuple[str, Table]]:
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        yield key, _of_list(value)
    if not isinstance(value, dict):
        return
    if depth < _DEEPEST and len(value) <= _MOST_KEYS_SEARCHED:
        for inner, item in value.items():
            yield from _tables(item, f"{key}.{inner}" if key else inner, depth + 1)
    if all(isinstance(item, dict) for item in value.values()):
        yield "", _of_list([{"name": name} | item for name, item in value.items()])
        yield "", _of_columns({heading: item.items() for heading, item in value.items()})
    elif all(isinstance(item, list) for item in value.values()):
        yield "", _of_columns({heading: enumerate(item) for heading, item in value.items()})
    elif not depth:
        yield "", _of_list([value])


def _of_list(items: list[Any]) -> Table:
    if all(isinstance(item, list) for item in items):
        rows = ((n, [_text(cell) for cell in item]) for n, item in enumerate(items, 1))
        return Table([], rows, _UNIT)
    if any(map(_is_feature, items)):
        return _of_features(items)
    return Table.of(list(enumerate(map(_flat, items), 1)), _UNIT)


def _of_columns(columns: dict[str, Any]) -> Table:
    """As pandas writes a table."""
    records: dict[object, Cells] = {}
    for heading, column in columns.items():
        for index, cell in column:
            records.setdefault(index, {})[heading] = _text(cell)
    return Table.of(list(enumerate(records.values(), 1)), _UNIT)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _text(value: Any) -> str:
    if isinstance(value, list):
        is_short = len(value) <= 3 and all(isinstance(item, str) for item in value)
        return f"[{', '.join(value)}]" if is_short else "[...]"
    return "{...}" if isinstance(value, dict) else "" if value is None else str(value).strip()


def _flat(value: Any) -> Cells:
    """What is nested goes by its own key, or by its whole path if that key is not its alone."""
    cells: Cells = {}
    level = [("", value)] if isinstance(value, dict) else []
    for _ in range(_DEEPEST):
        items = [(path, key, item) for path, inner in level for key, item in inner.items()]
        level = [
            (f"{path}{key[:40]}.", item) for path, key, item in items if isinstance(item, dict)
        ]
        counts = Counter(key for _, key, _ in items) if items and items[0][0] else Counter()
        for path, key, item in items:
            if not isinstance(item, dict):
                cells[path + key if key in cells or counts[key] > 1 else key] = _text(item)
        if not level:
            break
    return cells


def _is_geometry(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.get("type") in _GEOMETRIES
        and ("coordinates" in value or "geometries" in value)
    )


def _is_feature(value: Any) -> bool:
    """Databases give a point or a line to plain objects too."""
    if not isinstance(value, dict):
        return False
    geometries = filter(_is_geometry, (value, *value.values()))
    return value.get("type") == "Feature" or any("Polygon" not in g["type"] for g in geometries)


def _of_features(items: list[Any]) -> Table:
    return table_of((_feature(n, item) for n, item in enumerate(items, 1)), _UNIT)


def _feature(number: int, item: Any) -> Feature:
    item = item if isinstance(item, dict) else {}
    geometry = next(filter(_is_geometry, (item, *item.values())), None)
    if item.get("type") == "Feature":
        properties = item["properties"] if isinstance(item.get("properties"), dict) else {}
    else:
        properties = {k: v for k, v in item.items() if v is not geometry and item is not geometry}
    properties = dict(properties)
    if isinstance(nested := properties.pop("coordinateProperties", None), dict):
        properties["times"] = nested.get("times")
    times = _list(next((properties.pop(key) for key in _TIMES if _list(properties.get(key))), None))
    try:
        return Feature(number, _flat(properties), list(_shapes(geometry, times, 0)))
    except InputError as error:
        raise InputError(f"in {_UNIT} {number}, {error}") from None


def _shapes(geometry: Any, times: list[Any], depth: int) -> Iterator[Shape]:
    if not _is_geometry(geometry):
        return
    kind, positions = geometry["type"], _list(geometry.get("coordinates"))
    if kind == "GeometryCollection":
        if depth == _DEEPEST:
            raise InputError("the geometries are nested too deeply")
        for part in _list(geometry.get("geometries")):
            yield from _shapes(part, [], depth + 1)
    elif "Polygon" in kind:
        yield Shape("area", [])
    elif kind == "Point":
        yield Shape("point", [_point(positions)._replace(time="")])
    else:
        if kind == "MultiLineString":
            positions = [position for line in positions for position in _list(line)]
        points = [_point(position) for position in positions]
        if times := [t for each in times for t in (each if isinstance(each, list) else [each])]:
            if len(times) != len(points):
                counts = f"{len(times):,} and {len(points):,}"
                raise InputError(f"a track's times and places differ in number: {counts}")
            points = [p._replace(time=_text(t)) for p, t in zip(points, times, strict=True)]
        yield Shape("point" if kind == "MultiPoint" and not times else "line", points)


def _point(position: Any) -> Point:
    """A fourth number is a time, as in kepler.gl."""
    if not isinstance(position, list) or len(position) == 1:
        raise InputError(f"{quoted(position)} is not [longitude, latitude]")
    return Point(*map(_text, position[:4]))
