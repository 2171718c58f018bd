import pickle
from collections import Counter
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import (
    PRESETS,
    Site,
    Topology,
    find_shells,
    load,
    random_sites,
    round_trip_s,
    summarise,
)
from tests.orbits.graphs import largest_component, lasting_links, links
from tests.orbits.samples import as_json, record, untidy_star

TWO_SHELLS = "walker:53:360/18/1@550+70:200/10/1@800"


@pytest.fixture(scope="module", params=range(2))
def star(request, read):
    return read(as_json(untidy_star(request.param)))


def plane_of(constellation):
    return [name.split()[0] for name in constellation.names]


@pytest.mark.parametrize(
    ("preset", "planes", "satellites"),
    list(zip(PRESETS, [12, 6, 72, 34, 27], [648, 66, 1584, 1156, 351], strict=True)),
)
def test_presets_are_whole_grids(preset, planes, satellites):
    constellation = load(preset)
    (shell,) = find_shells(constellation)
    summary = summarise(Topology(constellation).at(constellation.start_s + 1234))
    assert (len(shell.planes), len(shell)) == (planes, satellites)
    assert (summary.largest_component, summary.max_degree) == (satellites, 4)


@pytest.mark.parametrize("days", [0, 0.3, 400])
def test_kuiper_links_equal_slots_as_hypatia_does(days):
    constellation = load("kuiper-k1")
    torus = nx.grid_2d_graph(34, 34, periodic=True)
    expected = {tuple(sorted(34 * plane + slot for plane, slot in edge)) for edge in torus.edges}
    assert links(Topology(constellation).at(constellation.start_s + days * 86_400)) == expected


def test_planes_are_recovered_from_untidy_orbits(star):
    (shell,) = find_shells(star)
    names = plane_of(star)
    found = [Counter(names[i] for i in plane) for plane in shell.planes]
    assert found == [{str(plane): 30} for plane in range(8)]


def test_planes_closer_than_a_plane_is_wide_are_told_apart():
    (shell,) = find_shells(load("walker:53:900/180/1@550"))
    assert [len(plane) for plane in shell.planes] == [5] * 180


def test_the_grid_keeps_its_rules(star):
    topology, names = Topology(star), plane_of(star)
    for time_s in star.start_s + np.arange(0, 7000, 290):
        snapshot, positions = topology.at(time_s), star.positions_km(time_s)
        assert np.bincount(snapshot.pairs.ravel()).max() <= 4
        start, end = positions[snapshot.pairs.T]
        path = start + np.linspace(0, 1, 21)[:, None, None] * (end - start)
        assert np.linalg.norm(path, axis=2).min() > 6378 + 80
        for a, b in links(snapshot):
            if names[a] != names[b]:
                assert abs(snapshot.lat_deg[[a, b]]).max() < 75.1
            if "stray" not in (names[a], names[b]):
                assert abs(int(names[a]) - int(names[b])) <= 1  # 0 and 7 face the seam.


def test_drifting_planes_pair_anew_without_flapping(star):
    topology, names = Topology(star), plane_of(star)
    # Every window for a day and a half, in which neighbouring planes slip by half a slot.
    history = [topology.at(star.start_s + 600 * window) for window in range(216)]
    present = [links(snapshot) for snapshot in history]
    across = {
        (a, b) for a, b in set().union(*present) if "stray" != names[a] != names[b] != "stray"
    }
    changes = Counter()
    for a, b in across:
        away_from_poles = (max(abs(s.lat_deg[a]), abs(s.lat_deg[b])) < 74 for s in history)
        up = [(a, b) in now for now, away in zip(present, away_from_poles, strict=True) if away]
        changes[sum(before != after for before, after in pairwise(up))] += 1
    assert changes[1] > 50
    assert max(changes) <= 2  # Came once and went once.


def test_lasting_links_hold_the_planes_together(star):
    topology = Topology(star)
    in_planes = {i for i, name in enumerate(plane_of(star)) if name != "stray"}
    for time_s in star.start_s + np.arange(0, 1300, 80):
        assert largest_component(lasting_links(topology, time_s)) >= in_planes


def test_evenly_filled_planes_do_not_change_partners_all_at_once(read):
    records = [
        record(
            1 + 24 * plane + slot,
            RA_OF_ASC_NODE=15 * plane,
            MEAN_ANOMALY=15 * slot + 7 * plane,
            MEAN_MOTION=13.2 + 0.015 * plane,
            ECCENTRICITY=0,
            BSTAR=0,
        )
        for plane in range(2)
        for slot in range(24)
    ]
    constellation = read(as_json(records))
    topology = Topology(constellation)
    present = [links(topology.at(constellation.start_s + 600 * window)) for window in range(30)]
    assert len(present[0] - present[-1]) == 24
    assert all(len(largest_component(old & new)) == 48 for old, new in pairwise(present))


def test_full_shells_are_bridged_at_all_times_within_four_terminals():
    constellation = load(TWO_SHELLS)
    topology = Topology(constellation)
    for time_s in constellation.start_s + np.arange(0, 1300, 80):
        assert len(largest_component(lasting_links(topology, time_s))) == 560
        assert np.bincount(topology.at(time_s).pairs.ravel()).max() == 4


def test_links_depend_on_the_time_alone():
    constellation = load(TWO_SHELLS)
    used = Topology(constellation, random_sites(3, seed=1))
    times_s = constellation.start_s + np.arange(-300, 6000, 450)
    forwards = [used.at(time_s) for time_s in times_s]
    fresh = pickle.loads(pickle.dumps(used))
    for snapshot in reversed(forwards):
        assert fresh.at(snapshot.time_s).pairs.tolist() == sorted(map(list, links(snapshot)))
        assert (snapshot.pairs[:, 0] < snapshot.pairs[:, 1]).all()


@pytest.mark.parametrize("range_km", [3000, 20_000])
def test_range_links_every_near_pair_in_sight(range_km):
    constellation = load("walker:60:60/6/1@1000")
    positions = constellation.positions_km(constellation.start_s)
    expected = {
        (a, b)
        for (a, p), (b, q) in combinations(enumerate(positions), 2)
        if np.linalg.norm(p - q) <= range_km and np.linalg.norm(p + q) / 2 > 6378.135 + 80
    }
    snapshot = Topology(constellation, links=f"range:{range_km}").at(constellation.start_s)
    assert links(snapshot) == expected != set()


def test_a_range_that_would_exhaust_memory_is_refused():
    constellation = load("walker:53:3600/60/1@550")
    with pytest.raises(InputError, match="over 5,000,000 links"):
        Topology(constellation, links="range:20000").at(constellation.start_s)


def test_a_geostationary_satellite_stays_over_its_site(read):
    constellation = read(as_json([record(1, MEAN_MOTION=1.00273, INCLINATION=0.01, BSTAR=0)]))
    lon_deg = Topology(constellation).at(constellation.start_s).lon_deg[0]
    # It stands 25° high at latitude 57.1°.
    sites = [Site("", lat_deg, lon_deg) for lat_deg in (0, 56.8, -57.4)]
    for hours in (0, 6, 12):
        snapshot = Topology(constellation, sites).at(constellation.start_s + 3600 * hours)
        assert links(snapshot) == {(0, 1), (0, 2)}
        assert snapshot.delay_s[0] == pytest.approx(0.11937, abs=5e-5)
    in_range = Topology(constellation, sites, ground="range:36000").at(constellation.start_s)
    assert links(in_range) == {(0, 1)}


def test_a_file_in_iridiums_orbit_takes_iridiums_mask(read):
    iridium = read(as_json([record(1, INCLINATION=86.39, MEAN_MOTION=14.3422)]))
    assert Topology(iridium).ground == Topology(load("iridium")).ground == "elevation:8.2"
    assert Topology(read(as_json([record(1)]))).ground == "elevation:25"


def test_summary_and_round_trip_agree_with_networkx(star):
    size = len(star)
    snapshot = Topology(star, random_sites(6, seed=3), "range:2200", "elevation:5").at(star.start_s)
    graph = nx.empty_graph(size + 6)
    graph.add_weighted_edges_from(zip(*snapshot.pairs.T.tolist(), snapshot.delay_s, strict=True))
    space = graph.subgraph(range(size)).copy()
    hops = Counter(n for a, row in nx.shortest_path_length(space) for b, n in row.items() if a < b)
    assert summarise(snapshot).pairs_by_hops == hops
    ends = size + 1, size + 4
    one_way_s = nx.dijkstra_path_length(graph.subgraph([*range(size), *ends]), *ends)
    assert round_trip_s(snapshot, 1, 4) == pytest.approx(2 * one_way_s)


@pytest.mark.parametrize(
    "options",
    [
        *({"links": spec} for spec in ["mesh", "range", "range:0", "range:nan", "range:1,450"]),
        *({"ground": spec} for spec in ["", "elevation:90", "elevation:-1", "range:-5"]),
    ],
)
def test_bad_link_rules(options):
    with pytest.raises(InputError, match="as in"):
        Topology(load("iridium"), **options)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("53:1584/72", "is not INCLINATION"),
        ("53:100/7/1@550", "evenly"),
        ("53:100/0/0@550", "evenly"),
        ("53:100/10/10@550", "phasing"),
        ("181:100/10/1@550", "inclination"),
        ("53:100/10/1@50", "altitude"),
        ("53:900000000/10/1@550", "too large"),
    ],
)
def test_bad_walker_shells(spec, cause):
    with pytest.raises(InputError, match=cause):
        load(f"walker:{spec}")


@pytest.mark.parametrize(
    "source", ["starlink-s1", "oneweb", "iridium", "walker:53:200/10/1@550+87:60/5/2@1100:star"]
)
def test_three_terminals_join_everything(source):
    constellation = load(source)
    topology = Topology(constellation, links="grid:3")
    for time_s in constellation.start_s + np.array([0, 20_000]):
        degrees = np.bincount(topology.at(time_s).pairs.ravel())
        assert degrees.max() == 3 and degrees.mean() > 2.5
        assert len(largest_component(lasting_links(topology, time_s))) == len(constellation)
