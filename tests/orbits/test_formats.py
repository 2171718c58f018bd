"""The same sites, tracks and links, as each tool writes them."""

import json
import random
from datetime import UTC, datetime

import networkx
import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import Site, Topology, load, random_sites, read_sites
from tests.orbits.graphs import links
from tests.orbits.samples import as_json, as_tle, record, tle_lines
from tests.orbits.test_commands import run

SITES = [Site(s.name, round(s.lat_deg, 4), round(s.lon_deg, 4)) for s in random_sites(3, seed=4)]
PLACES = [(site.name, site.lat_deg, site.lon_deg) for site in SITES]
START_S = 1_712_318_400  # On the fifth of April, which could be taken for the fourth of May.
RNG = random.Random(1)
POINTS = [
    (START_S + 1800 * n, round(40 + RNG.random(), 4), round(RNG.random() - 70, 4), 3048 * n)
    for n in range(3)
]


def iso(time_s, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time_s, UTC).strftime(form)


def each_site(form):
    return "\n".join(form.format(name=name, lat=lat, lon=lon) for name, lat, lon in PLACES)


def each_point(form, between="\n"):
    return between.join(
        form.format(
            s=s, t=iso(s), dmy=iso(s, "%d/%m/%Y %X"), lat=lat, lon=lon, m=m, ft=m / 0.3048,
            level=m / 30.48,
        )
        for s, lat, lon, m in POINTS
    )  # fmt: skip


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **more):
    return {"type": "FeatureCollection", "features": features, **more}


def kml(body):
    return f'<?xml version="1.0"?>\n<!-- x --><kml xmlns="urn:x"><Folder>{body}</Folder></kml>'


def read(save, content):
    warnings = []
    text = content if isinstance(content, str) else json.dumps(content)
    return read_sites(save(text), warn=warnings.append), " ".join(warnings)


OBJECTS = [{"name": name, "lat": lat, "lng": lon} for name, lat, lon in PLACES]
FEATURES = [feature("Point", [lon, lat, 9], name=name) for name, lat, lon in PLACES]
PLACEMARKS = each_site(
    "<Placemark><name>{name}</name><Point><coordinates> {lon}, {lat},0 </coordinates></Point>"
    "</Placemark>"
)
SITE_FORMATS = {
    "geojson": collection(*FEATURES, feature("Polygon", [[[0, 0], [1, 1], [0, 1], [0, 0]]])),
    "geojson lines": "\n".join(f"\x1e{json.dumps(each)}" for each in FEATURES),
    "kml": kml(PLACEMARKS),
    "gpx": "<gpx>"
    + each_site('<wpt lat="{lat}" lon="{lon}"><time>2020-01-01</time><name>{name}</name></wpt>')
    + "</gpx>",
    "wkt": "WKT,name\n" + each_site('"POINT ({lon} {lat})",{name}'),
    "ewkt": "name\tlocation\tgeom\n"
    + each_site("{name}\tx\tSRID=4326;MultiPointZ(({lon} {lat} 0))"),
    "x and y": "X,Y,name\n" + each_site("{lon},{lat},{name}"),
    "one column": "name,Coordinates\n" + each_site('{name},"{lat}, {lon}"'),
    "longitude first": "name;lon_lat\n" + each_site("{name};{lon} {lat}").replace(".", ","),
    "json": OBJECTS,
    "commented": "// Ours\n" + json.dumps(OBJECTS),
    "beside areas": {"beams": [{"type": "Polygon", "coordinates": []}], "sites": OBJECTS},
    "not an edge list": "name,lat,lon,tags\n" + each_site("{name},{lat},{lon},{{}}"),
    "not hypatia's": "n,name,position,a,b\n" + each_site("1,{name},{lat} {lon},3,4"),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "under keys": {"count": 3, "errors": [{"code": 1}], "data": {"results": OBJECTS}},
    "by name": {"sites": {name: {"lat": lat, "lon": lon} for name, lat, lon in PLACES}},
    "nested": [{"tags": {"name": n}, "at": {"lat": lat, "lon": lon}} for n, lat, lon in PLACES],
    "pandas": {key: dict(enumerate(each[key] for each in OBJECTS)) for key in OBJECTS[0]},
    "rows": [["name", "lat", "lon"], *PLACES],
}


@pytest.mark.parametrize("form", SITE_FORMATS)
def test_sites(save, form):
    assert read(save, SITE_FORMATS[form])[0] == SITES


LINE = [[lon, lat, m] for _, lat, lon, m in POINTS]
TIMES = [iso(point[0]) for point in POINTS]
GX_TRACK = (
    f"<Placemark><gx:Track>{each_point('<when>{t}</when>')}"
    f"{each_point('<gx:coord>{lon} {lat} {m}</gx:coord>')}</gx:Track></Placemark>"
)
STAMPED = each_point(
    "<Placemark><name>at {s}</name><TimeStamp><when>{t}</when></TimeStamp>"
    "<Point><coordinates>{lon},{lat},{m}</coordinates></Point></Placemark>"
)
TRACK_FORMATS = {
    "gpx": "<gpx><trk>"
    + each_point(
        '<trkseg><trkpt lat="{lat}" lon="{lon}"><ele>{m}</ele><time>{t}</time></trkpt></trkseg>'
    )
    + "</trk></gpx>",
    "gx:Track": kml(GX_TRACK),
    "stamped placemarks": kml(STAMPED + "<Placemark><LineString/></Placemark>"),
    "both": kml(STAMPED + GX_TRACK),
    "coordTimes": feature("LineString", LINE, coordTimes=TIMES),
    "segments": feature(
        "MultiLineString",
        [LINE[:2], LINE[2:]],
        coordinateProperties={"times": [TIMES[:2], TIMES[2:]]},
    ),
    "kepler.gl": feature("LineString", [[lon, lat, m, s * 1000] for s, lat, lon, m in POINTS]),
    "points": collection(
        *(feature("Point", [lon, lat], ele=m, time=s, name=None) for s, lat, lon, m in POINTS)
    ),
    "wkt": f"LINESTRING ZM ({each_point('{lon} {lat} {m} {s}', ', ')})",
    "flightradar24": "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction\n"
    + each_point('{s},{t},AB1,"{lat},{lon}",{ft},0,0').replace("AB1", "", 1),
    "flightaware": '{"positions": ['
    + each_point(
        '{{"altitude": {level}, "altitude_change": "C", "groundspeed": 1, "latitude": {lat}, '
        '"longitude": {lon}, "timestamp": "{t}"}}',
        ",",
    )
    + "]}",
    "a direction called track": "time,track,flight,lat,lon,alt\n"
    + each_point("{s},{lat},AB1,{lat},{lon},{m}"),
    "danish ais": "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,Name,h\n"
    + each_point("{dmy},A,7,{lat},{lon},X,{m}").replace("X", "", 2),
    "heard twice": "MMSI,BaseDateTime,LAT,LON,VesselName,h\n"
    + each_point("7,{t},{lat},{lon},X,{m}\n7,{t},{lat}01,{lon},X,{m}"),
}


@pytest.mark.parametrize("form", TRACK_FORMATS)
def test_tracks(save, form):
    (site,), _ = read(save, TRACK_FORMATS[form])
    np.testing.assert_allclose(site.track.points, POINTS, rtol=0, atol=1e-9)


NO_FIX = r",, NaN,NaN, null,null, \N,\N, 91,181, 5,181, -999,-999, 0,0, 40,-70,none"


@pytest.mark.parametrize("no_fix", NO_FIX.split())
def test_rows_with_no_fix_are_skipped_and_counted_once(save, no_fix):
    lost = "".join(f"7,{START_S + after_s},{no_fix},NA\n" for after_s in (60, 120))
    text = "mmsi,time,lat,lon,fix,h\n" + lost + each_point("7,{s},{lat},{lon},3d,{m}")
    (site,), told = read(save, text)
    assert list(site.track.points) == POINTS
    assert told.endswith("input: skipped 2 rows with no position, from line 2 on")


def test_vehicles_are_told_apart_by_number_and_called_by_name(save):
    rows = [(1, 0, ""), (2, 0, "A"), (3, 0, ""), (1, 9e3, "A"), (2, 9e3, "A"), (3, 9e3, "")]
    text = "mmsi,time,name,lat,lon\n" + "".join(f"{n},{s},{name},{n},5\n" for n, s, name in rows)
    sites, _ = read(save, text)
    assert [(site.name, site.lat_deg) for site in sites] == [("A (1)", 1), ("A (2)", 2), ("3", 3)]


def test_rtt_takes_the_flight_from_among_its_airports(save):
    path = save(kml(PLACEMARKS + GX_TRACK))
    *airports, flight = read_sites(path)
    assert airports == SITES and flight.track
    common = "rtt", "iridium", "--at", TIMES[0], "--seconds", 1, "--to", "0,0", "--from"
    assert run(*common, path).stdout == run(*common, f"{POINTS[0][1]},{POINTS[0][2]}").stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a contact +0 +3600 1 2 100000\n", "seems to be an ION contact plan.* GeoJSON, KML"),
        ("$GPGGA,123519,4807.038,N,01131.000,E,1,08\n", "an NMEA log"),
        ("<graphml><graph><edge source='0' target='1'/></graph></graphml>", "GraphML"),
        ("<svg/>", "XML of another kind"),
        (as_tle([record(1)]), "element sets"),
        ([{"town": "Oslo", "people": 7}], r"JSON with the keys \['town', 'people'\]"),
        ({"a": OBJECTS, "b": OBJECTS}, r"several such lists, under \['a', 'b'\]"),
        ([{"name": "A", "coordinates": [10, 60]}], "record 1: .* either coordinate first"),
        (json.dumps(OBJECTS)[:-9], "JSON is broken or cut short at line 1"),
        (kml(PLACEMARKS)[:-9], "line 4: the XML is broken or cut short"),
        (feature("LineString", LINE), "only lines with no times"),
        (feature("LineString", LINE, coordTimes=TIMES[1:]), "differ in number: 2 and 3"),
        (collection(*FEATURES, crs={"properties": {"name": "EPSG:3857"}}), "'EPSG:3857'.*WGS 84"),
        ("X,Y\n597979,6643118\n", "line 2: .* not degrees.*WGS 84"),
        ("Time (EDT),lat,lon\n2024-01-01 9:00,1,1\n2024-01-01 9:30,1,2\n", "local time"),
        ("time;lat;lon;alt_ft\n0;1.5;1;0\n900;1;2;35.000\n", "line 3: '35.000' could be two"),
        ("name,lat,lon\nA,,\n", "no row with a position"),
        (kml("<NetworkLink><href>other.kml</href></NetworkLink>"), "not fetched"),
        ('<!DOCTYPE kml [<!ENTITY a SYSTEM "other.txt">]><kml>&a;</kml>', "entities"),
        (kml("<Folder>" * 99), "nested more than 64 deep"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: "",
)
def test_what_is_not_read_gets_its_true_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save, content)


def test_any_damage_ends_in_sites_or_a_refusal(save):
    rng = random.Random(2)
    for content in [*SITE_FORMATS.values(), *TRACK_FORMATS.values()] * 10:
        text = content if isinstance(content, str) else json.dumps(content)
        at = rng.randrange(len(text))
        inserted = rng.choice(["", "[]", "{}", "null", '"', ",", "\n", "<a/>", "9e999", " "])
        try:
            assert read(save, text[:at] + inserted + text[at + rng.randrange(9) :])[0]
        except InputError as error:
            assert "input" in str(error)


@pytest.fixture(scope="module")
def shuffled(tmp_path_factory):
    """Nodes are not in the file's order, and names and catalogue numbers repeat or are odd."""
    names = ["SAME", "=1+1", "SAME", "A\x07B", 'É, "x"']
    records = [
        record(number, OBJECT_NAME=name, MEAN_ANOMALY=9.0 * at)
        for at, (number, name) in enumerate(zip([9, 7, 9, 8, 3], names, strict=True))
    ]
    (path := tmp_path_factory.mktemp("links") / "elements").write_text(as_json(records))
    return path


def linked(constellation, model):
    return links(Topology(constellation, links=model).at(constellation.start_s))


@pytest.mark.parametrize("ending", ["graphml", "csv"])
def test_our_exports_are_read_back(shuffled, tmp_path, ending):
    run("topology", shuffled, "--links", "range:2500", "--export", path := tmp_path / f"x.{ending}")
    constellation = load(str(shuffled))
    wanted = linked(constellation, "range:2500")
    assert linked(constellation, f"file:{path}") == wanted and len(wanted) == 7


def write_json(graph, path):
    path.write_text(json.dumps(networkx.node_link_data(graph, edges="links")))


WRITERS = [networkx.write_edgelist, networkx.write_graphml, networkx.write_gexf, write_json]


@pytest.mark.parametrize("write", WRITERS)
def test_a_snapshot_comes_back_through_networkx_without_its_sites(save, tmp_path, write):
    constellation = load(str(save(as_tle([record(n) for n in (104, 101, 103, 102)]))))
    above = Topology(constellation).at(constellation.start_s)
    site = Site("below", above.lat_deg[0], above.lon_deg[0])
    graph = Topology(constellation, [site], "range:2500").at(constellation.start_s).to_networkx()
    write(graph, path := tmp_path / "graph")
    assert graph.degree(4)
    assert linked(constellation, f"file:{path}") == linked(constellation, "range:2500")


@pytest.mark.parametrize(
    "write",
    [
        *WRITERS,
        networkx.write_weighted_edgelist,
        networkx.write_adjlist,
        lambda graph, path: path.write_text("".join(f"{a} {b} 2 \n" for a, b in graph.edges)),
        lambda graph, path: networkx.write_edgelist(graph, path, data=False),
        lambda graph, path: networkx.write_edgelist(graph, path, delimiter=","),
        lambda graph, path: path.write_text(json.dumps({"isls": list(graph.edges)})),
    ],
)
def test_a_users_own_graph(tmp_path, write):
    iridium = load("iridium")
    wanted = set(random.Random(3).sample(sorted(linked(iridium, "grid")), 40))
    graph = networkx.Graph()
    graph.add_edges_from(wanted, weight=1.5, band="Ka, {x}")
    write(graph, path := tmp_path / "graph")
    assert linked(iridium, f"file:{path}") == wanted


def test_an_edges_data_may_hold_its_times(save):
    iridium = load("iridium")
    path = save("0 1 {'start': np.float64(60.0), 'end': None}\n1 2 {}\n")
    topology = Topology(iridium, links=f"file:{path}")
    seen = [links(topology.at(iridium.start_s + after_s)) for after_s in (0, 60)]
    assert seen == [{(1, 2)}, {(0, 1), (1, 2)}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# plan\na contact +0 +3600 1 2 100000\n", "an ION contact plan.* GraphML"),
        ("graph [\n  node [\n    id 0\n", "a graph in GML"),
        (kml(PLACEMARKS), "seems to be KML"),
        ("[{}]", "seems to be JSON"),
        ("SAT 1 SAT 2 {}\n", "line 1 .* names have spaces"),
    ],
    ids=lambda value: "",
)
def test_links_that_are_not_read_get_their_true_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        Topology(load("iridium"), links=f"file:{save(content)}")


def test_element_sets_under_a_key_or_as_fields(save):
    records = [record(1), record(2)]
    lines = [dict(zip(("tle1", "tle2"), tle_lines(each), strict=True)) for each in records]
    for content in (
        {"tags": [{"a": 1}], "data": records, "next": None},
        {"member": [{"tle0": f"0 SAT {n}"} | each for n, each in enumerate(lines, 1)]},
    ):
        constellation = load(str(save(json.dumps(content, indent=1))))
        assert (constellation.names, constellation.skipped) == (["SAT 1", "SAT 2"], [])
