import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from orbitmix.cli import orbitmix
from orbitmix.cli.worldmap import coastlines, draw_satellites
from orbitmix.errors import InputError
from orbitmix.orbits import Topology, load
from tests.orbits.samples import as_json, record

RTT = ["rtt", "kuiper-k1", "--from", "14.6,121", "--to"]


def run(*arguments):
    return CliRunner().invoke(orbitmix, list(map(str, arguments)), catch_exceptions=False)


def test_topology_as_json():
    facts = json.loads(run("topology", "iridium", "--at", "2024-04-30 12:00", "--json").stdout)
    assert facts["time"] == "2024-04-30T12:00:00Z"
    assert facts["objects"] == facts["satellites"] == facts["largest_component"] == 66
    assert (facts["skipped"], facts["max_degree"]) == ([], 4)
    assert facts["pairs_by_hops"]["1"] == facts["links"]
    assert sum(facts["pairs_by_hops"].values()) == 66 * 65 / 2
    assert max(map(int, facts["pairs_by_hops"])) == facts["max_hops"]


def test_skipped_records_are_reported_as_plain_text(save):
    path = save(as_json([record(1, OBJECT_NAME="\x1b[2J", MEAN_MOTION="x"), record(2)]))
    result = run("topology", path)
    assert "2 read, 1 skipped" in result.stdout
    assert result.stderr == "skipped \\x1b[2J: line 2: MEAN_MOTION 'x' is not a number\n"
    (skipped,) = json.loads(run("topology", path, "--json").stdout)["skipped"]
    assert (skipped["id"], skipped["name"]) == (1, "\x1b[2J")


def test_a_split_graph_is_said_to_be_so():
    split = run("topology", "iridium", "--links", "range:100", "--json")
    cut_off = 66 - json.loads(split.stdout)["largest_component"]
    assert f"the graph is split: under range:100 links, {cut_off} of the 66" in split.stderr
    assert run("topology", "iridium").stderr == ""


def test_rtt_prints_csv():
    header, *rows = run(*RTT, "-33.9,151.2", "--seconds", 0.3, "--step", 0.1).stdout.splitlines()
    times, rtts_ms = zip(*(row.split(",") for row in rows), strict=True)
    assert (header, times) == ("time_s,rtt_ms", ("0", "0.1", "0.2"))
    # Manila is 6,270 km from Sydney, or 42 ms there and back.
    assert all(42 < float(rtt_ms) < 100 for rtt_ms in rtts_ms)


def test_rtt_is_empty_with_no_path():
    result = run(*RTT, "89,0", "--seconds", 2)
    assert result.stdout == "time_s,rtt_ms\n0,\n1,\n"
    assert "never a path" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["topology", "onweb"], "The presets are oneweb"),
        (["topology", "iridium", "--altitude", "900-500"], "LOW-HIGH"),
        (["topology", "iridium", "--plot", "map.txt"], "must end in"),
        (["topology", "iridium", "--plot", "no/such/map.png"], "no folder"),
        ([*RTT, "0,0", "--step", "0"], "--step"),
        ([*RTT, "0,0", "--seconds", "nan"], "--seconds"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*arguments)


def test_a_saved_error_page_is_one_line_and_exit_2(save):
    command = [sys.executable, "-m", "orbitmix", "topology", save("<html>Bad gateway</html>")]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)


def test_plot(tmp_path):
    run("topology", "iridium", "--plot", tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_coastlines_pass_the_capes_and_avoid_the_open_sea():
    points = np.concatenate(coastlines())
    cape_town, dakar, mid_pacific = (
        np.hypot(*(points - place).T).min() for place in [(18.4, -34), (-17.4, 14.7), (-130, -40)]
    )
    assert max(cape_town, dakar) < 1 and mid_pacific > 20


def test_dots_grow_with_betweenness():
    iridium = load("iridium")
    snapshot = Topology(iridium).at(iridium.start_s)
    betweenness = np.where(np.arange(66) == 7, 0.2, 0.01)
    dots = draw_satellites(Figure().subplots(), snapshot, betweenness)
    largest = dots.get_offsets()[dots.get_sizes().argmax()]
    assert largest.tolist() == [snapshot.lon_deg[7], snapshot.lat_deg[7]]
