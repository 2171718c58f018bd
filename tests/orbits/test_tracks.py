"""Sites that move."""

import pickle

import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.lab.model import World, load_sky, make_scenario
from orbitmix.orbits import Site, Topology, _site_list, load, read_sites
from orbitmix.orbits.tracks import tracks_csv
from tests.orbits.graphs import links
from tests.orbits.test_commands import run

HEADER = "time,lat,lon,height\n"
FLIGHT = HEADER + "0,0,10,0\n7200,0,20,9144\n"
NEW_YEAR_S = 946_684_800  # When the presets start.


def place(site, after_s):
    at = site.at(NEW_YEAR_S + after_s, NEW_YEAR_S)
    return at.lat_deg, at.lon_deg, at.height_m


@pytest.mark.parametrize(
    "content",
    [
        FLIGHT,
        HEADER + "7200,0,20,9144\n0,0,10,0\n0,0,10,0\n",
        "\ufeffLon;Lat;Altitude (km);Time (h)\r\n10;0;0;0\r\n20 E;0;9,144;2,0\r\n".encode("utf-16"),
        f"timestamp,lat,lon,alt_ft\n{NEW_YEAR_S},0,10,0\n{NEW_YEAR_S + 7200},0,20,30000\n",
        "id,callsign,UTC,lat,lon,elevation\n1,X,2000-01-01T00:00Z,0,10,0\n"
        "2,X,2000-01-01 03:00+01:00,0,20,9144\n",
        "Date,Time,lat,lon,h\n1 Jan 2000,0:00,0,10,0\n1 Jan 2000,02:00:00,0,20,9144\n",
        HEADER + "0,0,10,0\n3600,0,15,\n7200,0,20,9144\n",
    ],
)
def test_it_moves_evenly_and_waits_at_both_ends(save, content):
    warnings = []
    (site,) = read_sites(save(content), warn=warnings.append)
    seen = [place(site, after_s) for after_s in (-1e6, 0, 1800, 7200, 1e6)]
    wanted = [(0, 10, 0), (0, 10, 0), (0, 12.5, 2286), (0, 20, 9144), (0, 20, 9144)]
    np.testing.assert_allclose(seen, wanted, atol=1e-9)
    assert all("columns not used: 'id'" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("first", "last", "quarter", "three_quarters"),
    [
        ("0,178", "0,-178", (0, 179), (0, -179)),
        ("0,358", "0,2", (0, -1), (0, 1)),
        ("88,30", "88,-150", (89, 30), (89, -150)),
        ("-90,0", "-86,70", (-89, 70), (-87, 70)),
        ("5,5", "5,5", (5, 5), (5, 5)),
    ],
)
def test_the_date_line_and_the_poles_are_crossed_the_short_way(
    save, first, last, quarter, three_quarters
):
    (site,) = read_sites(save(f"time,lat,lon\n0,{first}\n4000,{last}\n"))
    np.testing.assert_allclose(
        [place(site, 1000)[:2], place(site, 3000)[:2]], [quarter, three_quarters], atol=1e-9
    )


def test_one_file_holds_a_fleet_and_its_port(save):
    rows = "name,time,lat,lon,mask\nA,0,1,1,10\nport,0,3,3,\nB,0,2,2,\nA,9e3,1,2,\nB,9e3,2,3,\n"
    a, port, b = read_sites(save(rows))
    assert (a.mask_deg, port, b.name) == (10, Site("port", 3, 3), "B")
    assert (place(a, 9000), place(b, 9000)) == ((1, 2, 0), (2, 3, 0))
    assert read_sites(save(rows), first=1) == [a]
    assert [site.track for site in read_sites(save(tracks_csv([a, port, b])))] == [a.track, b.track]


def test_sites_that_merely_have_a_time_stand_still(save):
    sites = read_sites(save("name,lat,lon,time\nOslo,60,11,CET\nLima,-12,-77,PET\n"))
    assert sites == [Site("Oslo", 60, 11), Site("Lima", -12, -77)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,0,0\n0,0,1,0\n", "line 3: .* another place at the same time on line 2"),
        ("0,0,0,0\n2026-01-01,0,1,0\n", "line 3: .* seconds from the start on line 2"),
        ("0,0,0,0\n9e4,0,180,0\n", "line 3: .* other side of the Earth"),
        ("0,0,0,0\n12:00,0,1,0\n", "line 3: the time '12:00'"),
        ("0,0,0,0\n,0,1,0\n", "line 3: the time '' is empty"),
        ("0,0,0,0\n60,92,1,0\n", "line 3: latitude 92"),
        ("0,0,0,0\n60,0,0,high\n", "line 3: the height 'high'"),
        ("0,0,0,0\n60,0,0,1e6\n", "line 3: the height '1e6' is not from"),
        ('0,0,0,0\n60,0.5,0,"11,000"\n', "line 3: '11,000' could be two numbers"),
        ('0,0,0,0\n1.200,"0,5",0,0\n', "line 3: '1.200' could be two numbers"),
        ("0,0,0,0\n60,0\n", "line 3: the row has 2 cells"),
        ("0,0,0,0\n" * 4, "too large"),
    ],
)
def test_bad_tracks_are_refused_with_their_line(save, monkeypatch, rows, cause):
    monkeypatch.setattr(_site_list, "LIMIT_POINTS", 3)
    with pytest.raises(InputError, match=cause):
        read_sites(save(HEADER + rows))


def test_a_doubtful_speed_or_year_draws_a_warning(save):
    path = save("time,lat,lon\n2026-01-01 00:00,0,0\n2026-01-01 00:01,0,1\n")
    told = run("rtt", "iridium", "--from", path, "--to", "0,0", "--seconds", 1).stderr
    assert "line 3: 'input' gets here at 6,679 km/h" in told and "stands still" in told
    then = run(
        "rtt", "iridium", "--from", path, "--to", "0,0", "--seconds", 1, "--at", "2026-01-01"
    )
    assert "stands still" not in then.stderr


def test_its_links_are_those_of_a_site_that_stands_there(save):
    oneweb = load("oneweb")
    moving = pickle.loads(pickle.dumps(Topology(oneweb, read_sites(save(FLIGHT)))))
    there, aloft, left = (
        topology.at(oneweb.start_s + 7200)
        for topology in (
            Topology(oneweb, [Site("", 0, 20)]),
            moving,
            Topology(oneweb, [Site("", 0, 10)]),
        )
    )
    assert links(there) == links(aloft) != links(left)
    # Height shortens a link by the sine of its elevation, which is 25° or more.
    saved_km = (there.length_km - aloft.length_km)[aloft.pairs[:, 1] == len(oneweb)]
    assert len(saved_km) and ((saved_km > 0.42 * 9.144) & (saved_km <= 9.144)).all()


def test_the_lab_carries_a_track_and_notices_a_change(tmp_path):
    (path := tmp_path / "flight.csv").write_text(FLIGHT)
    sites = {"places": ["0,0"], "file": str(path)}
    scenario = make_scenario(
        {"constellation": {"source": "iridium"}, "sites": sites, "lab": {"spread_s": 0}}
    )
    before = load_sky(scenario.settings)
    path.write_text(FLIGHT.replace(",20,", ",30.0,"))
    after = pickle.dumps(load_sky(scenario.settings))
    path.unlink()
    sky = pickle.loads(after)
    assert before.digest != sky.digest
    (snapshot,) = World.of(sky, scenario, 0).between(3600, 3600)
    assert snapshot.sites[1].lon_deg == pytest.approx(20)
