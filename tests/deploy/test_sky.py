"""What `init` says of a constellation and its sites, and what the emulator and the lab get."""

from unittest import mock

import pytest

from orbitmix.deploy.create.survey import survey
from orbitmix.errors import InputError
from orbitmix.lab.model import World as LabWorld
from orbitmix.lab.model import load_sky, make_scenario
from orbitmix.orbits import Site, Topology, load
from orbitmix.settings import make_settings
from orbitmix.settings.constellation import load_constellation
from orbitmix.simulation._world import World
from tests.orbits.samples import as_json, as_tle, record, shell, with_drag
from tests.testbeds import make_testbed

MASKED = "name,lat,lon,min_elevation_deg\nOslo,59.91,10.75,89\nLima,-12.05,-77.04,0\n"


def warnings_of(constellation, sites, links="grid"):
    warnings = []
    survey(make_settings(), Topology(constellation, sites, links), warnings.append)
    return warnings


def sites_linked(snapshot):
    return {b - snapshot.satellites for _, b in snapshot.pairs.tolist() if b >= snapshot.satellites}


def test_a_split_is_reported_and_not_blamed_on_the_sky_above_a_site(tmp_path):
    ring = shell(1, 30, INCLINATION=0, MEAN_MOTION=13.5)
    (path := tmp_path / "sky").write_text(as_json([*ring, record(99, MEAN_MOTION=1.0027)]))
    constellation = load(str(path))
    snapshot = Topology(constellation).at(constellation.start_s)
    sites = [Site("Under", snapshot.lat_deg[30], snapshot.lon_deg[30]), Site("Pole", -90, 0)]
    split, under, pole = warnings_of(constellation, sites, "range:3000")
    assert "the graph is split: under range:3000 links, 1 of the 31" in split
    assert "Under starts in sight only of satellites that are cut off" in under
    assert "Pole starts with no satellite in sight" in pole


def test_routes_too_long_for_a_packet_are_named_as_the_cause():
    with pytest.raises(InputError, match=r"routes are up to 2\d\d hops"):
        warnings_of(load("walker:0:600/1/0@550"), [Site("Gulf", 0, 0)])


def test_a_sites_mask_reaches_the_emulator_and_the_lab(tmp_path, capsys):
    (path := tmp_path / "sites.csv").write_text(MASKED)
    testbed = make_testbed(tmp_path / "net", f"sites.file={path}", constellation="iridium")
    assert "Oslo starts with no satellite in sight (its own mask of 89°)" in capsys.readouterr().err
    scenario = make_scenario({"constellation": {"source": "iridium"}, "sites": {"file": str(path)}})
    (in_lab,) = LabWorld.of(load_sky(scenario.settings), scenario, 0).between(0, 0)
    path.unlink()
    with World(testbed, plain=True) as world:
        emulator = world["emulator"]
        emulated = emulator.topology.at(emulator.emulated_s(world.now_s))
    assert sites_linked(emulated) == sites_linked(in_lab) == {1}


def test_a_testbed_made_from_a_strict_reading_keeps_its_satellites(tmp_path):
    first = shell(6, 10, MEAN_MOTION=13.4)
    text = as_tle(first + shell(2, 10, INCLINATION=70, MEAN_MOTION=13.0))
    (path := tmp_path / "sky.tle").write_text(text + with_drag(as_tle([record(99)]), "00000000"))
    assert len(load(str(path))) == 81

    def strictly(settings, folder):
        return load_constellation(settings, folder, strict=True)

    with mock.patch("orbitmix.deploy.create.folder.load_constellation", strictly):
        testbed = make_testbed(tmp_path / "net", constellation=str(path))
    with World(testbed, plain=True) as world:
        elements = world["emulator"].topology.constellation.elements
    assert [(e.id, e.inclination_deg) for e in elements] == [(n, 53.05) for n in range(1, 61)]
