"""Ways round a link that is down, checked against NetworkX."""

from itertools import pairwise
from random import Random

import networkx as nx
import numpy as np
import pytest

from orbitmix.errors import PeerError
from orbitmix.links import Detours
from orbitmix.packet import Geometry, read_stack, restack, switch

TORUS = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 8, periodic=True))
SATELLITES = len(TORUS)


def detours(down, depth=20, ground=()):
    pairs = np.array([*TORUS.edges, *ground])
    return Detours(pairs, SATELLITES, depth, lambda *link: set(link) not in down)


def test_a_detour_is_a_shortest_way_to_the_segments_end_without_the_node_that_went_silent():
    rng = Random(0)
    for _ in range(200):
        here, *ahead = nx.shortest_path(TORUS, *rng.sample(range(SATELLITES), 2))
        nodes = [here, *detours([{here, ahead[0]}]).around(here, ahead)]
        left = nx.restricted_view(TORUS, ahead[:-1][:1], [(here, ahead[0])])
        assert nodes[-1] == ahead[-1] and all(left.has_edge(*link) for link in pairwise(nodes))
        assert len(nodes) - 1 == nx.shortest_path_length(left, here, ahead[-1])


def test_a_detour_fits_the_stack_and_passes_through_no_provider():
    ground = [(0, SATELLITES), (1, SATELLITES)]
    assert len(detours([{0, 1}], 3, ground).around(0, [1])) == 3
    assert detours([{0, 1}], 2, ground).around(0, [1]) is None
    assert detours([{0, SATELLITES}], 2, ground).around(0, [SATELLITES]) == [1, SATELLITES]
    assert detours([]).around(0, [60_000]) is None


def test_a_provider_hands_over_by_changing_the_first_label():
    assert detours([], 3).hand_over(9, [1, 2, 3]) == [9, 2, 3]
    assert detours([], 3).hand_over(2, [1, 2, 3]) == [2, 3]
    assert detours([], 3).hand_over(9, [1]) == [9, 1]


def test_a_stack_keeps_its_count_of_detours_to_the_end_of_the_segment():
    geometry = Geometry()
    noise = Random(0).randbytes(geometry.frame_bytes)
    with pytest.raises(PeerError, match="bad_label"):
        read_stack(geometry, noise)
    _, frame = switch(geometry, restack(geometry, noise, [4, 5], 2), 4)
    assert read_stack(geometry, frame) == ([5], 2) and switch(geometry, frame, 5) is None
    assert frame[geometry.header_start :] == noise[geometry.header_start :]
