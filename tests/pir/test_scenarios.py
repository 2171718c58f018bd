import csv
import dataclasses
import os
import pickle

import networkx
import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from orbitmix.errors import InputError, OrbitmixError, PeerError
from orbitmix.lab.pir import _measure as measure
from orbitmix.lab.pir._command import pir
from orbitmix.lab.pir._paper import PaperClient, PaperServer
from orbitmix.lab.pir._routes import make_routes
from orbitmix.lab.pir._scenarios import MOST_SATELLITES, SCENARIOS
from orbitmix.lab.pir._schemes import DOWNLOAD, SCHEMES
from orbitmix.lab.pir._table import NO_ROW, RouteTable
from orbitmix.orbits import Topology, load
from tests.live.network import eventually


def snapshot_of(source, links="grid"):
    constellation = load(str(source))
    return Topology(constellation, links=links).at(constellation.start_s)


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_finds_the_first_last_and_all_zero_routes(name):
    routes = make_routes(9 if name == "1" else 4200)
    routes = np.hstack([routes, routes[:, :4]])  # Some constellations have longer routes.
    routes[0] = MOST_SATELLITES - 1
    wanted = [0, len(routes) // 2, len(routes) - 1]
    children = psutil.Process().children()
    with SCHEMES[name](routes, 2) as scheme:
        found, _ = measure.fetch(scheme, wanted)
    assert np.array_equal(found, routes[wanted])
    assert set(psutil.Process().children()) <= set(children)


def test_the_table_is_cut_up_as_the_paper_says():
    routes = make_routes()
    shapes = {name: scenario.arrange(routes).shape for name, scenario in SCENARIOS.items()}
    assert shapes == {
        "1": (1, 191_577, 27),
        "2a": (1269, 1, 151 * 27),
        "2b": (657, 1, 292 * 14),
        "3": (27, 47, 4096),
    }


def test_a_server_of_zeros_refuses_bad_queries_and_reports_a_dead_worker():
    routes = np.zeros((5, 27), np.uint16)
    client = PaperClient(SCENARIOS["2a"], len(routes))
    (query,) = client.query(4)
    children = set(psutil.Process().children())
    with PaperServer(SCENARIOS["2a"], routes, cores=1) as server:
        for bad in [], [query[:-1]], [b"\xff" * len(query)], [bytes(73_728)]:
            with pytest.raises(PeerError, match="bad_query"):
                server.answer(bad)
        assert not client.decode(4, server.answer([query])).any()
        (worker,) = set(psutil.Process().children()) - children
        worker.kill()
        with pytest.raises(OrbitmixError, match="worker process died"):
            server.answer([query])


def test_a_worker_that_is_paused_in_mid_reply_finishes_it(monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # As many container images do.
    routes = make_routes(300)
    client = PaperClient(SCENARIOS["2a"], len(routes))
    with PaperServer(SCENARIOS["2a"], routes, cores=1) as server:
        (worker,), start = server._workers, b""
        with worker.stdin as pipe:
            pickle.dump(client.query(4), pipe)
        while len(start) < 1000:  # The first ciphertext is more than a pipe holds.
            start += os.read(worker.stdout.fileno(), 1000) or pytest.fail("no reply")
        process = psutil.Process(worker.pid)
        process.suspend()
        eventually(lambda: process.status() == psutil.STATUS_STOPPED, step_s=0.01)
        process.resume()
        reply = pickle.loads(start + worker.stdout.read())
    assert np.array_equal(client.decode(4, reply), routes[4])


def test_the_lookup_table_leads_to_a_shortest_route_for_each_pair_three_hops_apart():
    table = RouteTable.of(snapshot := snapshot_of("iridium"))
    graph, rows = networkx.Graph(snapshot.pairs.tolist()), set()
    for source, distances in networkx.shortest_path_length(graph):
        for destination, hops in distances.items():
            row = table.row_of[source, destination]
            assert (row == NO_ROW) == (hops < 3)
            if row != NO_ROW:
                rows.add(row)
                route = table.routes[row, : hops + 1].tolist()
                assert {route[0], route[-1]} == {source, destination}
                assert networkx.is_simple_path(graph, route)
    assert len(rows) == len(table.routes)


def test_the_paper_s_constellation_gives_about_its_table(real_data):
    table = RouteTable.of(snapshot_of(real_data / "oneweb-631.tle", "range:1450"))
    assert table.routes.shape == (pytest.approx(191_577, rel=0.01), 27)
    assert table.routes_within(12) == pytest.approx(84_421, rel=0.03)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda routes: np.roll(routes, 1, axis=0),
        lambda routes: np.delete(routes, 1, axis=1),
        lambda routes: np.hstack([routes[:, :2], routes]),
        lambda routes: np.hstack([routes[:, :1], 1000 + routes[:, :1], routes[:, 1:]]),
        lambda routes: np.hstack([routes, routes[:, :1], routes[:, -1:]]),
    ],
    ids=["another pair's", "a missing link", "a cycle", "no such satellite", "more after the end"],
)
def test_what_is_no_path_stops_the_measurement_even_if_the_table_holds_it(spoil):
    table = RouteTable.of(snapshot_of("iridium"))
    table = dataclasses.replace(table, routes=spoil(table.routes))
    with (
        SCHEMES[DOWNLOAD](table.routes, 1) as scheme,
        pytest.raises(OrbitmixError, match="no path"),
    ):
        measure.median_cost(DOWNLOAD, scheme, table, len(table.routes), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["iridium", "--links", "range:10"], "no route of 3 hops"),
        (["starlink-s1"], "1,008 satellites"),
    ],
)
def test_a_constellation_that_gives_no_table_is_refused(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(pir, [*arguments, "--out", str(tmp_path)], catch_exceptions=False)


def test_the_command_prints_the_table_and_writes_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr(measure, "make_plan", lambda *_, **__: measure.Plan([300], [4], [1], [2]))
    monkeypatch.setattr(measure, "_MAX_REPEATS", 1)
    out = tmp_path / "new folder"
    result = CliRunner().invoke(pir, ["--quick", "--out", str(out)], catch_exceptions=False)
    assert result.exit_code == 0
    with (out / "pir.csv").open() as file:
        rows = {row["scenario"]: row for row in csv.DictReader(file)}
    measured = [name for name, row in rows.items() if row["extrapolated"] == "false"]
    assert measured == ["1", "2a", "2b", "3", "4", "orbitmix", "orbitmix batch", "download"]
    guess, scale = rows["1 extrapolated"], int(rows["1 extrapolated"]["routes"]) / 4
    assert guess["extrapolated"] == "true"
    assert float(guess["reply_ms"]) == pytest.approx(scale * float(rows["1"]["reply_ms"]), rel=0.01)
    assert all(f"\n{name} " in result.stdout for name in rows)
    assert int(rows["4"]["reply_bytes"]) == 2 * int(rows["3"]["reply_bytes"])
    assert int(rows["download"]["reply_bytes"]) == 300 * 34
    assert (out / "pir.png").read_bytes().startswith(b"\x89PNG")
