"""A busy provider's compiled search finds the very paths that Python's does."""

from random import Random
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitmix.compiled import why_unavailable
from orbitmix.routes import PathChooser, PathSearch
from orbitmix.settings import Paths
from tests.routes.graphs import torus

pytestmark = pytest.mark.skipif(
    bool(why_unavailable()), reason="nothing is compiled on this machine"
)


@pytest.fixture(scope="module")
def compiled():
    from orbitmix.compiled import paths

    return paths


class Words(Random):
    """Gives one stream of words, whether as bytes or as draws."""

    def random(self):
        return (self.getrandbits(64) >> 11) / (1 << 53)


def choosers(compiled, seed, mixes=3, segment_hops=100, route_hops=250):
    plain = PathChooser(Paths(mixes=mixes), segment_hops, route_hops, Words(seed))
    return plain, PathChooser(
        Paths(mixes=mixes), segment_hops, route_hops, Words(seed), search=compiled.CompiledSearch
    )


def some_paths(chooser, routes, alice, bob, seed):
    rng, paths = Random(seed), []
    for _ in range(8):
        avoid = set(rng.sample(range(routes.satellites), rng.choice([0, 3, 30])))
        spent = set(rng.sample(routes.mixes, len(routes.mixes) // 2))
        paths.append(chooser.choose(routes, alice, bob, avoid, spent, set(sorted(avoid)[::2])))
        paths += chooser.back(routes, bob, alice), chooser.choose(routes, alice, alice)
    return paths


@settings(max_examples=40)
@given(
    st.sampled_from([1, 3, 5, "all"]),
    st.sampled_from([0.02, 0.08, 0.3, 1.0]),
    st.sampled_from([(100, 250), (5, 14), (2, 6)]),
    st.booleans(),
    st.integers(0, 999),
)
def test_the_same_draws_give_the_same_paths(compiled, mixes, share, room, damaged, seed):
    _, routes, alice, bob = torus(share=share, seed=seed)
    if damaged:  # As a dishonest directory might send it: with cycles, gaps and links of its own.
        tree, rng = np.array(routes.trees[bob]), Random(seed)
        tree[rng.sample(range(100), 20)] = rng.choices(range(101), k=20)
        routes.add(bob, tree.data)
    plain, fast = choosers(compiled, seed, mixes, *room)
    expected = some_paths(plain, routes, alice, bob, seed)
    with mock.patch.multiple(PathSearch, choose=None, back=None):
        assert repr(some_paths(fast, routes, alice, bob, seed)) == repr(expected)


def test_no_draw_is_used_twice(compiled):
    _, routes, alice, bob = torus()
    _, fast = choosers(compiled, 0)
    (words, used), spent = fast._search._draws, []
    while len(spent) < 3 * len(words):
        fast._search._takes(routes)
        before = used.item()
        fast.choose(routes, alice, bob)
        spent += words[before : used.item()].tolist()
    assert len(set(spent)) == len(spent)


def test_new_trees_and_shunned_mixes_are_heeded(compiled):
    _, routes, alice, bob = torus(share=0.3)
    _, fast = choosers(compiled, 0)
    shunned = set(routes.mixes[:20])
    assert fast.choose(routes, alice, bob)
    for _ in range(20):
        assert shunned.isdisjoint(fast.choose(routes.without(shunned), alice, bob).mixes)
        assert shunned.isdisjoint(fast.back(routes, bob, alice, shunned).mixes[1:])
    routes.add(bob, np.full(100, 100, np.uint16).data)
    assert fast.choose(routes, alice, bob) is None


@pytest.mark.parametrize(
    "limit", [("_MOST_ENTRIES", 100), ("_MOST_ENTRIES", 500), ("_MOST_STEPS", 10_000)]
)
def test_arrays_that_would_take_too_much_room_or_time_are_not_made(compiled, monkeypatch, limit):
    monkeypatch.setattr(compiled, *limit)
    _, routes, alice, bob = torus(share=0.03)
    routes.add(alice, np.zeros(100, np.uint16).data)  # All are linked to one satellite.
    plain, fast = choosers(compiled, 0)
    monkeypatch.setattr(compiled, "_choose", None)
    assert some_paths(fast, routes, alice, bob, 0) == some_paths(plain, routes, alice, bob, 0)
