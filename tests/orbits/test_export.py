"""Graphs and routes for other tools."""

import csv
import io
import sys
from itertools import pairwise

import networkx as nx
import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import Site, Topology, load, round_trip_s, shortest_path
from tests.orbits.graphs import links
from tests.orbits.samples import as_json, record
from tests.orbits.test_commands import run

NAMES = ['=HYPERLINK("x");=1', "</data>&amp; Zürich", "\x1b[2J\uffff\ud800", "@a,b"]


@pytest.fixture
def hostile(save):
    return save(as_json([record(4 - at, OBJECT_NAME=name) for at, name in enumerate(NAMES)]))


def test_graphml_is_what_to_networkx_gives(tmp_path):
    iridium = load("iridium")
    snapshot = Topology(iridium).at(iridium.start_s)
    run("topology", "iridium", "--export", tmp_path / "net.GraphML")
    read, made = nx.read_graphml(tmp_path / "net.GraphML", int), snapshot.to_networkx()
    assert not read.is_directed() and dict(read.nodes) == dict(made.nodes)
    assert nx.utils.edges_equal(read.edges(data=True), made.edges(data=True))
    assert set(made.edges) == links(snapshot)
    node = read.nodes[7]
    assert (node["name"], node["lat_deg"], node["lon_deg"]) == (
        iridium.names[7],
        snapshot.lat_deg[7],
        snapshot.lon_deg[7],
    )
    assert read.edges[tuple(snapshot.pairs[9])]["delay_s"] == snapshot.delay_s[9]


def test_names_stay_text_in_xml(hostile, tmp_path):
    run("topology", hostile, "--export", tmp_path / "net.graphml")
    names = nx.get_node_attributes(nx.read_graphml(tmp_path / "net.graphml"), "name")
    assert list(names.values())[::-1] == [*NAMES[:2], "\\x1b[2J\\uffff\\ud800", NAMES[3]]


def test_names_stay_text_in_a_csv_that_reads_back_as_links(hostile, tmp_path):
    path, constellation = tmp_path / "net.csv", load(str(hostile))
    run("topology", hostile, "--links", "range:3000", "--export", path)
    rows = list(csv.DictReader(io.StringIO(path.read_text())))
    names = {row[end] for row in rows for end in ("name_a", "name_b")}
    assert names == {f"'{NAMES[0]}", NAMES[1], "\\x1b[2J\uffff\\ud800", f"'{NAMES[3]}"}
    ranged, listed = (Topology(constellation, links=m) for m in ("range:3000", f"file:{path}"))
    snapshot = ranged.at(constellation.start_s)
    assert [float(row["delay_s"]) for row in rows] == snapshot.delay_s.tolist()
    assert links(listed.at(constellation.start_s)) == links(snapshot)


def test_without_networkx_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match=r"orbitmix\[networkx\]"):
        Topology(load("iridium")).at(0).to_networkx()


def test_a_path_is_the_one_whose_time_is_given(save):
    iridium, sites = load("iridium"), [Site("Oslo", 60, 11), Site("Lima", -12, -77)]
    listed = save("name,lat,lon\nOslo,60,11\nLima,-12,-77\n")
    command = "rtt", "iridium", "--sites", listed, "--from", "oslo", "--to", "Lima", "--paths"
    rows = list(csv.DictReader(io.StringIO(run(*command, "--step", 50).stdout)))
    assert len(rows) == 4
    for row in rows:
        snapshot = Topology(iridium, sites).at(iridium.start_s + float(row["time_s"]))
        graph, path = snapshot.to_networkx(), shortest_path(snapshot, 0, 1)
        assert path == nx.dijkstra_path(graph, 66, 67, "delay_s")
        assert row["path"].split(" > ") == [graph.nodes[node]["name"] for node in path[1:-1]]
        one_way_s = sum(graph.edges[pair]["delay_s"] for pair in pairwise(path))
        assert float(row["rtt_ms"]) == pytest.approx(2000 * one_way_s)
        assert round_trip_s(snapshot, 0, 1) == pytest.approx(2 * one_way_s)


def test_a_path_stays_text_and_is_empty_if_there_is_none(hostile):
    constellation = load(str(hostile))
    snapshot = Topology(constellation).at(constellation.start_s)
    below = f"{snapshot.lat_deg[3]},{snapshot.lon_deg[3]}"
    near, far = (
        run("rtt", hostile, "--from", below, "--to", to, "--seconds", 1, "--paths").stdout
        for to in (below, "-89,0")
    )
    assert next(csv.DictReader(io.StringIO(near)))["path"] == f"'{NAMES[0]}"
    assert far == "time_s,rtt_ms,path\n0,,\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["topology", "iridium", "--export", "net.gml"], r"must end in \.graphml, \.csv"),
        (["topology", "iridium", "--export", "no/such/net.csv"], "no folder"),
        (["topology", "iridium", "--links", "file:no-such"], "cannot read no-such"),
        (["topology", "iridium", "--links", "grid:2"], "is not grid, grid:3"),
        (["rtt", "iridium", "--from", "Oslo", "--to", "0,0"], "not LAT,LON, a file, or a name"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*arguments)
