from datetime import UTC, datetime

import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import (
    Site,
    Topology,
    find_shells,
    load,
    random_sites,
    round_trip_s,
    summarise,
)
from tests.orbits.graphs import largest_component, lasting_links, links

COUNTS = {
    "oneweb-631.tle": 631,
    "oneweb-636.tle": 636,
    "iridium-next.tle": 80,
    "starlink.tle": 5730,
    "oneweb-2026.tle": 651,
    "oneweb-2026.json": 651,
    "decaying.tle": 67,
    "last-30-days-6digit.json": 210,
    "resource.csv": 167,
    "stations.xml": 27,
    "visual.kvn": 148,
}


@pytest.fixture(scope="module")
def real(real_data):
    return {name: load(str(real_data / name)) for name in COUNTS}


def test_every_file_is_read_whole(real):
    assert {name: (c.objects, len(c)) for name, c in real.items()} == {
        name: (count, count) for name, count in COUNTS.items()
    }


def test_a_failed_download_is_refused(real_data):
    with pytest.raises(InputError, match=r"error message.*Invalid query"):
        load(str(real_data / "celestrak-error-body.txt"))


def test_a_month_on_the_decayed_are_skipped(real, real_data):
    at = datetime.fromtimestamp(real["decaying.tle"].start_s + 30 * 86_400, UTC)
    later = load(str(real_data / "decaying.tle"), at=at)
    assert len(later.skipped) >= 47 + 2
    assert np.linalg.norm(later.positions_km(later.start_s), axis=1).max() < 7000
    assert later.warnings


@pytest.mark.parametrize("model", ["grid", "range:1450"])
def test_tle_and_json_of_one_day_give_one_graph(real, model):
    tle, omm = real["oneweb-2026.tle"], real["oneweb-2026.json"]
    assert (tle.names, tle.start_s) == (omm.names, omm.start_s)
    first, second = (links(Topology(c, links=model).at(c.start_s)) for c in (tle, omm))
    assert len(first ^ second) <= 2


def test_range_1450_gives_the_papers_routes(real):
    oneweb = real["oneweb-631.tle"]
    summary = summarise(Topology(oneweb, links="range:1450").at(oneweb.start_s))
    far = {hops: pairs for hops, pairs in summary.pairs_by_hops.items() if hops >= 3}
    within_12 = sum(pairs for hops, pairs in far.items() if hops <= 12)
    assert sum(far.values()) / (631 * 630 / 2) == pytest.approx(0.965, abs=0.001)
    assert within_12 / sum(far.values()) == pytest.approx(0.448, abs=0.005)
    assert summary.max_hops == 24


@pytest.mark.parametrize(
    ("name", "planes", "share"),
    [
        ("oneweb-631.tle", 12, 0.98),
        ("oneweb-2026.json", 12, 0.98),
        ("iridium-next.tle", 6, 66 / 80),
        ("starlink.tle", 72, 0.9),
    ],
)
def test_lasting_grid_links_connect_real_constellations(real, name, planes, share):
    constellation = real[name]
    assert len(find_shells(constellation)[0].planes) == planes
    topology = Topology(constellation)
    for time_s in constellation.start_s + np.arange(0, 600, 150):
        assert len(largest_component(lasting_links(topology, time_s))) >= share * len(constellation)
        assert np.bincount(topology.at(time_s).pairs.ravel()).max() == 4


def test_sites_keep_lasting_contacts_with_oneweb(real):
    oneweb = real["oneweb-631.tle"]
    lasting = lasting_links(Topology(oneweb, random_sites(50, seed=1)), oneweb.start_s)
    assert len({site for _, site in lasting if site >= 631}) == 50


@pytest.mark.parametrize("every", [10, pytest.param(1, marks=pytest.mark.long)])
def test_kuiper_matches_hypatia_sample_by_sample(real_data, every):
    sites = [
        Site("manila", 14.6042, 120.9822),
        Site("dalian", 38.913811, 121.602322),
        Site("st-petersburg", 59.929858, 30.326228),
    ]
    kuiper = load("kuiper-k1")
    topology = Topology(kuiper, sites)
    dalian, petersburg = (
        np.loadtxt(real_data / "hypatia" / f"rtt-manila-{site.name}.csv", delimiter=",")[::every]
        / 1e9
        for site in sites[1:]
    )
    snapshots = (topology.at(kuiper.start_s + time_s) for time_s in dalian[:, 0])
    ours = [[round_trip_s(snapshot, 0, site) or 0 for site in (1, 2)] for snapshot in snapshots]
    assert (petersburg[:, 1] == 0).any()
    np.testing.assert_allclose(ours, np.c_[dalian[:, 1], petersburg[:, 1]], rtol=0, atol=1e-5)
