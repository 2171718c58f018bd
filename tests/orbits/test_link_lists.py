"""Users' own link lists, and Hypatia's folders."""

import json
import pickle
import shutil

import numpy as np
import pytest

from orbitmix.deploy.create._hosts import spread
from orbitmix.deploy.testbed import Testbed
from orbitmix.errors import InputError
from orbitmix.lab._session import _check_coverage
from orbitmix.lab.model import World, load_sky, make_scenario
from orbitmix.lab.sweeps._file import read_sweep
from orbitmix.orbits import Site, Topology, _link_list, load, read_sites, round_trip_s
from orbitmix.settings.constellation import topology_of
from tests.orbits.graphs import links
from tests.orbits.samples import EPOCH, as_json, as_tle, record
from tests.orbits.test_commands import run
from tests.testbeds import TINY, make_testbed

# In one plane, 17° apart for each number: up to two numbers apart they see each other.
NUMBERS = [103, 101, 104, 102, 112]
RECORDS = [record(number) for number in NUMBERS]
STATIONS = "0,Manila,14.6,121,0,1,2,3\n1,Dalian,38.9,121.6,0,1,2,3\n"


@pytest.fixture
def listed(tmp_path):
    def make(content, elements=None, **options):
        (tmp_path / "elements").write_text(elements or as_tle(RECORDS))
        (tmp_path / "links").write_bytes(content.encode() if isinstance(content, str) else content)
        constellation = load(str(tmp_path / "elements"), **options)
        return Topology(constellation, links=f"file:{tmp_path / 'links'}")

    return make


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "hypatia"
    folder.mkdir()
    (folder / "tles.txt").write_text("1 5\n" + as_tle(RECORDS))
    (folder / "isls.txt").write_text("0 1\n2 3\n0 4\n4 0\n")
    (folder / "ground_stations.txt").write_text(STATIONS)
    return folder


def numbered(topology, after_s=0):
    ids, snapshot = topology.constellation.ids, topology.at(EPOCH.timestamp() + after_s)
    return {(ids[a], ids[b]) for a, b in links(snapshot) if b < len(ids)}


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n2 3\n",
        "# my links, by hand\n 0\t1 \n\n2   3\n3 2",
        "0,1\r\n2,3\r\n",
        "\ufeffa;b\r\n0;1\r\n2,0;3,0\r\n",
        "Links\nTarget\tSOURCE\n0\t1\n2\t3\n".encode("utf-16"),
        "sat1,sat2\nSAT 103,sat 101\nSAT 104,3\n",
        "SAT 103,SAT 101\nSAT 104,SAT 102\n",
        "node_a,node_b,NORAD ID 1,NORAD ID 2\n4,4,103,101\n4,4,104,102\n",
        "from,to\n103,101\n104,102\n",
    ],
)
def test_numbers_are_positions_in_the_file_and_not_our_order(listed, content):
    topology = listed(content)
    assert topology.constellation.ids == sorted(NUMBERS)
    assert numbered(topology) == {(101, 103), (102, 104)}


@pytest.mark.parametrize("write", [as_tle, lambda records: as_json(records).replace("\n", "")])
def test_duplicates_skipped_and_filtered_records_keep_their_positions(listed, write):
    records = [
        record(103),
        record(105, MEAN_MOTION=18.0),
        record(103),
        record(100, OBJECT_NAME="DEBRIS"),
        record(102),
        record(101),
    ]
    topology = listed("2 4\n0 1\n3 5\n0 5\n", write(records), name="sat")
    assert numbered(topology) == {(102, 103), (101, 103)}
    (warning,) = topology.warnings
    assert "2 of the 4 links are left out" in warning and "line 2" in warning


def test_satellites_that_share_a_number_differ_by_position(listed):
    twins = as_tle([record(1, MEAN_ANOMALY=0.0), record(2), record(1, MEAN_ANOMALY=10.0)])
    topology = listed("2 1", twins)
    assert links(topology.at(EPOCH.timestamp())) == {(1, 2)}
    with pytest.raises(InputError, match="line 2: 2 satellites have the catalogue number '1'"):
        listed("norad_a,norad_b\n1,2", twins)


def test_numbers_that_could_be_either_draw_a_warning(save):
    iridium = load("iridium")
    assert (
        "positions" in Topology(iridium, links=f"file:{save('a,b' + chr(10) + '1,2')}").warnings[0]
    )
    assert not Topology(iridium, links=f"file:{save('index_a,index_b' + chr(10) + '1,2')}").warnings


@pytest.mark.parametrize(
    "content",
    [
        "a,b,start,end\n0,1,0,60\n2,3,60,\n0,1,120,180\n",
        "0,1,,60\n2,3,60,\n0,1,120,180\n",
        "a;b;from (min);to (min)\n0;1;;1,0\n2;3;1\n0;1;2;3\n",
        "a,b,Start time,End time\n0,1,,2026-05-20T06:46:54Z\n2,3,20/05/2026 06:46:54,\n"
        f"0,1,{EPOCH.timestamp() + 120},2026-05-20 08:48:54+02:00\n",
    ],
)
def test_a_link_is_up_from_its_start_until_its_end(listed, content):
    topology, first, second = listed(content), (101, 103), (102, 104)
    seen = [numbered(topology, after_s) for after_s in (-5, 59.9, 60, 120, 180)]
    assert seen == [{first}, {first}, {second}, {first, second}, {second}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0 1\n\n2 5\n", "line 3: there is no satellite 5: .* from 0 to 4"),
        ("0 1\n-1 2\n", "line 2: no satellite has the name '-1'"),
        ("0 x\n1 2\n", "line 1: no satellite has the name 'x'"),
        ("a,b\n0,1\n0,103\n", "line 3: there is no satellite 103"),
        ("norad_a,norad_b\n101,1\n", "line 2: no satellite has the catalogue number '1'"),
        ("left,right\n0,1\n", "line 1: .* a header row such as a,b"),
        ("0 1\n2\n", "line 2: a link needs two"),
        ("1 1\n", "line 1: '1' and '1' are one satellite"),
        ("0 1 2026-01-01\n", "line 1: the row has 3 cells"),
        ("a,b\n0,1,2\n", "line 2: the row has 3 cells"),
        ("a,b,start,end\n0,1,9,9\n", "line 2: the link does not end after"),
        ("a,b,start\n0,1,soon\n", "line 2: the time 'soon'"),
        ("a,b,start\n0,1,1779259554000000\n", "line 2: .* time_ms"),
        ("a,b\n", "lists no links"),
        ("", "lists no links"),
        (b"\x1f\x8b", "incomplete archive"),
        pytest.param("\n" * (_link_list.LIMIT_LINES + 1), "too large", id="huge"),
    ],
)
def test_bad_lists_are_refused_with_their_line(listed, content, cause):
    with pytest.raises(InputError, match=cause):
        listed(content)


def test_a_link_through_the_earth_is_down_and_counted(folder):
    result = run("topology", folder, "--json")
    facts = json.loads(result.stdout)
    assert (facts["links"], facts["blocked_links"]) == (2, 1)
    assert "the Earth blocks 1 of the listed links" in result.stderr
    assert "blocked     1 down" in run("topology", folder).stdout


def test_a_folder_brings_its_links_unless_others_are_asked_for(folder):
    hypatia = load(str(folder))
    assert numbered(Topology(hypatia)) == {(101, 103), (102, 104)}
    assert Topology(hypatia, links="grid").links == "grid"
    (folder / "description.txt").write_text("max_gsl_length_m=1089686.4\nmax_isl_length_m=5e6\n")
    assert load(str(folder)).ground == "range:1089.6864"
    (folder / "tles.txt").unlink()
    with pytest.raises(InputError, match=r"a folder with no tles\.txt"):
        load(str(folder))


def test_the_lab_carries_the_contents_and_notices_a_change(folder):
    scenario = make_scenario({"constellation": {"source": str(folder)}, "lab": {"spread_s": 0}})
    before = load_sky(scenario.settings)
    (folder / "isls.txt").write_text("1 3\n")
    after = load_sky(scenario.settings)
    assert before.digest != after.digest
    assert [site.name for site in after.sites] == ["Manila", "Dalian"]
    sent = pickle.dumps(after), pickle.dumps(Topology(load(str(folder))))
    shutil.rmtree(folder)
    sky, topology = map(pickle.loads, sent)
    (snapshot,) = World.of(sky, scenario, 0).between(0, 0)
    assert {(a, b) for a, b in links(snapshot) if b < 5} == {(0, 1)}
    assert numbered(topology) == {(101, 102)}


def test_the_lab_warns_if_the_satellites_leave_every_site_behind(folder, capsys):
    hypatia = load(str(folder))
    above = Topology(hypatia).at(hypatia.start_s)
    topology = Topology(hypatia, [Site("below", above.lat_deg[0], above.lon_deg[0])])
    _check_coverage(topology, 10)
    assert not capsys.readouterr().err
    _check_coverage(topology, 7200)
    assert "lower lab.spread_s" in capsys.readouterr().err


def test_a_testbed_keeps_its_own_copy_for_every_host(tmp_path):
    tiny = load(TINY)
    wanted = sorted(links(Topology(tiny).at(tiny.start_s)))[2:]
    (path := tmp_path / "mine.txt").write_text("".join(f"{a} {b}\n" for a, b in wanted))
    testbed = make_testbed(tmp_path / "net", f"links.model=file:{path}", constellation=TINY)
    spread(["127.0.0.2"], testbed)
    path.unlink()
    host = Testbed((tmp_path / "net/hosts/127.0.0.2").rename(tmp_path / "moved"))
    snapshot = topology_of(host.roster, host.settings, host.folder).at(tiny.start_s)
    assert sorted((a, b) for a, b in links(snapshot) if b < len(tiny)) == wanted


@pytest.mark.parametrize("every", [25, pytest.param(1, marks=pytest.mark.long)])
def test_hypatias_folder_gives_its_round_trip_times(real_data, every):
    hypatia = load(str(real_data / "hypatia"))
    topology = Topology(hypatia, read_sites(hypatia.sites_file))
    series = np.loadtxt(real_data / "hypatia/rtt-manila-dalian.csv", delimiter=",")[::every] / 1e9
    ours = [round_trip_s(topology.at(hypatia.start_s + time_s), 0, 1) for time_s in series[:, 0]]
    np.testing.assert_allclose(ours, series[:, 1], rtol=0, atol=1e-6)


def test_a_sweep_finds_files_beside_itself(folder):
    path = folder.parent / "sweep.toml"
    path.write_text(
        'constellation.source = "hypatia"\nvary.links.model = ["grid", "file:hypatia/isls.txt"]'
    )
    _, sweep = read_sweep(path)
    assert sweep.base["constellation.source"] == str(folder)
    assert [point["links.model"] for point in sweep.points] == ["grid", f"file:{folder}/isls.txt"]
