"""Constellations that are not one full shell: several, sparse, stacked or loose."""

import numpy as np
import pytest

from orbitmix.orbits import Topology, find_shells, load, summarise
from orbitmix.orbits._earth import revs_per_day_at
from orbitmix.orbits._layout import separation_deg
from tests.orbits.graphs import largest_component, lasting_links
from tests.orbits.samples import as_json, record, shell

FILED = {
    "starlink": "53:1584/72/1@550+53.2:1584/72/1@540+70:720/36/1@570",
    "lightspeed": "98.98:351/27/0@1015+50.88:1320/40/0@1325",
    "kuiper-four-to-a-plane": "51.9:1156/289/1@630",
    "orbcomm": "45:32/4/1@825",
    "galileo": "56:24/3/1@23222",
    "globalstar": "52:24/8/1@1414",
    "one-to-a-plane": "33:200/200/77@590",
    "a-lone-plane": "53:200/10/1@550+97:20/1/0@600",
    "head-on": "53:200/10/1@550+127:200/10/1@560",
}


def sizes(constellation):
    return [[len(plane) for plane in each.planes] for each in find_shells(constellation)]


def connected(constellation):
    return summarise(Topology(constellation).at(constellation.start_s)).largest_component


@pytest.mark.parametrize("name", FILED)
def test_filed_constellations_hold_together_within_four_terminals(name):
    constellation = load(f"walker:{FILED[name]}")
    topology = Topology(constellation)
    summary = summarise(topology.at(constellation.start_s))
    assert (summary.largest_component, summary.max_degree <= 4) == (len(constellation), True)
    assert summary.max_hops <= 60
    # Over a change of bridges.
    lasting = lasting_links(topology, constellation.start_s + 260)
    assert len(largest_component(lasting)) == len(constellation)


def test_the_angle_between_two_satellites_stays_within_its_bounds():
    constellation = load("walker:53:60/12/5@900")
    (only,) = find_shells(constellation)
    pairs = np.column_stack([np.zeros(59, int), np.arange(1, 60)])
    angles_deg = []
    for time_s in constellation.start_s + np.arange(0, 3200, 20):
        positions = constellation.positions_km(time_s)
        units = positions / np.linalg.norm(positions, axis=1, keepdims=True)
        angles_deg.append(np.degrees(np.arccos(np.clip(units[1:] @ units[0], -1, 1))))
    bounds = separation_deg(only, pairs, constellation.mean_orbits(constellation.start_s))
    np.testing.assert_allclose(bounds, [np.min(angles_deg, 0), np.max(angles_deg, 0)], atol=1)


@pytest.mark.parametrize(("planes", "per_plane", "above_km"), [(6, 10, 8), (6, 14, 6), (5, 12, 8)])
def test_a_shell_just_above_another_is_its_own(read, planes, per_plane, above_km):
    low = shell(6, 14, MEAN_MOTION=revs_per_day_at(1000))
    high = shell(planes, per_plane, first=100, MEAN_MOTION=revs_per_day_at(1000 + above_km))
    for number, each in enumerate(low + high):
        each["MEAN_MOTION"] += 0.003 * (number % 3 - 1)  # About a kilometre either way.
    constellation = read(as_json(low + high))
    assert sizes(constellation) == [[14] * 6, [per_plane] * planes]
    assert connected(constellation) == len(low + high)


def test_a_full_shell_makes_room_for_a_stray(read):
    records = [*shell(8, 16, MEAN_MOTION=13.5), record(200, MEAN_MOTION=13.9)]
    assert connected(read(as_json(records))) == 129


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("per_plane", [4, 12])
def test_loose_planes_are_found(read, per_plane, seed):
    records = shell(8, per_plane, scatter_deg=2.5, seed=seed, MEAN_MOTION=12.62)
    assert sizes(read(as_json(records))) == [[per_plane] * 8]


@pytest.mark.parametrize(("planes", "per_plane"), [(782, 1), (100, 2), (1000, 3)])
def test_evenly_spaced_planes_are_found_however_small_and_close(planes, per_plane):
    constellation = load(f"walker:33:{planes * per_plane}/{planes}/1@590")
    assert sizes(constellation) == [[per_plane] * planes]


def test_an_equatorial_ring_is_one_plane_whatever_its_nodes(read):
    records = [
        record(n, INCLINATION=0.05, RA_OF_ASC_NODE=n * 97 % 360, MEAN_ANOMALY=-n * 67 % 360)
        | {"MEAN_MOTION": 5.0}
        for n in range(12)
    ]
    constellation = read(as_json(records))
    assert sizes(constellation) == [[12]]
    assert np.ptp(Topology(constellation).at(constellation.start_s).length_km) < 50
