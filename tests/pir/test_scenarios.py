import csv
import dataclasses

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.lab.pir import _measure as measure
from orbitmix.lab.pir._command import pir
from orbitmix.lab.pir._paper import PaperClient, PaperServer
from orbitmix.lab.pir._routes import make_routes
from orbitmix.lab.pir._scenarios import SCENARIOS
from orbitmix.lab.pir._schemes import DOWNLOAD, SCHEMES


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_finds_the_first_last_and_all_zero_routes(name):
    routes = make_routes(9 if name == "1" else 4200)
    routes[0] = 630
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


def test_a_wrong_route_stops_the_measurement():
    routes = make_routes(10)
    with SCHEMES[DOWNLOAD](routes, 1) as scheme:
        wrong = dataclasses.replace(scheme, decrypt=lambda *a: scheme.decrypt(*a) + 1)
        with pytest.raises(OrbitmixError, match="wrong route"):
            measure.median_cost(DOWNLOAD, wrong, routes, 1)


def test_the_command_prints_the_table_and_writes_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr(measure, "make_plan", lambda *_, **__: measure.Plan([300], [4], [1], [2]))
    monkeypatch.setattr(measure, "_MAX_REPEATS", 1)
    out = tmp_path / "new folder"
    result = CliRunner().invoke(pir, ["--quick", "--out", str(out)], catch_exceptions=False)
    assert result.exit_code == 0
    with (out / "pir.csv").open() as file:
        rows = {row["scenario"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["1", "2a", "2b", "3", "4", "orbitmix", "orbitmix batch", "download"]
    assert all(f"\n{name} " in result.stdout for name in rows)
    assert int(rows["4"]["reply_bytes"]) == 2 * int(rows["3"]["reply_bytes"])
    assert int(rows["download"]["reply_bytes"]) == 300 * 34
    assert (out / "pir.png").read_bytes().startswith(b"\x89PNG")
