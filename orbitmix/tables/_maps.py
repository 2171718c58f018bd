"""KML and GPX."""

import re
from collections.abc import Iterator

from orbitmix.errors import InputError

from ._shapes import Feature, Point, Shape, table_of
from ._table import Table
from ._xml import Element, XmlError


def read_kml(root: Element) -> Table:
    features = [_placemark(element) for element in root.all("Placemark")]
    if not features and any(root.all("NetworkLink")):
        raise InputError("the KML only links to other files, which are not fetched: save those")
    return table_of(_with_trail(features))


def _placemark(element: Element) -> Feature:
    properties = {
        data.attributes.get("name", ""): data.text or data.text_of("value")
        for data in element.all("Data", "SimpleData")
    }
    if name := element.text_of("name"):
        properties = {"name": ""} | properties | {"name": name}
    stamp = "".join(each.text_of("when") for each in element.children if each.tag == "TimeStamp")
    return Feature(element.line, properties, list(_kml_shapes(element, stamp)))


def _kml_shapes(placemark: Element, stamp: str) -> Iterator[Shape]:
    for shape in placemark.all("Point", "Track", "LineString", "LinearRing", "Polygon"):
        if shape.tag == "Point":
            numbers = [part.strip() for part in shape.text_of("coordinates").split(",")]
            if len(numbers) > 3 or (len(numbers) == 1 and numbers[0]):
                raise XmlError("a point is not LONGITUDE,LATITUDE with decimal points", shape.line)
            yield Shape("point", [Point(*numbers)._replace(time=stamp)])
        elif shape.tag == "Track":
            times, places = ([each.text for each in shape.all(tag)] for tag in ("when", "coord"))
            if len(times) != len(places):
                counts = f"{len(times):,} and {len(places):,}"
                raise XmlError(f"a track's times and places differ in number: {counts}", shape.line)
            points = [Point(*re.split(r"[\s,]+", place)[:3]) for place in places]
            yield Shape("line", [p._replace(time=t) for p, t in zip(points, times, strict=True)])
        else:
            yield Shape("line" if shape.tag == "LineString" else "area", [])


def _with_trail(features: list[Feature]) -> list[Feature]:
    """Flightradar24 and GPSBabel draw a track as a line, and stamp a placemark at each point."""
    lines = [shape for feature in features for shape in feature.shapes if shape.kind == "line"]
    stamped: list[Feature] = []
    others: list[Feature] = []
    for feature in features:
        has_stamp = any(kind == "point" and points[0].time for kind, points in feature.shapes)
        (stamped if has_stamp else others).append(feature)
    names = {feature.properties.get("name") for feature in stamped}
    # Where names repeat they tell the tracks apart, as in any table.
    if not lines or len(stamped) < 2 or len(names) < len(stamped):
        return features
    timed = {point.time for line in lines for point in line.points}
    trail = [p for f in stamped for shape in f.shapes for p in shape.points if p.time not in timed]
    kept = [feature for feature in others if any(s.points for s in feature.shapes)]
    return kept + [Feature(stamped[0].line, {}, [Shape("line", trail)])] * bool(trail)


def read_gpx(root: Element) -> Table:
    features = []
    for element in root.all("wpt", "trk", "rte"):
        if element.tag == "wpt":  # Its time says when it was marked.
            shape = Shape("point", [_gpx_point(element)._replace(time="")])
        else:
            shape = Shape("line", [_gpx_point(each) for each in element.all("trkpt", "rtept")])
        features.append(Feature(element.line, {"name": element.text_of("name")}, [shape]))
    return table_of(features)


def _gpx_point(element: Element) -> Point:
    place = {} if element.text_of("fix") == "none" else element.attributes
    height_m, time = element.text_of("ele"), element.text_of("time")
    return Point(place.get("lon", "").strip(), place.get("lat", "").strip(), height_m, time)
