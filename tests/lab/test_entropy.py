"""Entropies and the observer, against cases that can be worked out exactly."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import entropy

from orbitmix.lab.model import path_anonymity
from orbitmix.lab.model._entropy import pool_entropy_bits, sender_entropy_bits
from orbitmix.lab.model._measures import max_path_entropy_bits
from orbitmix.lab.model._observer import Observer
from orbitmix.lab.model._trace import Visits
from tests.lab.scenes import figures, trace_of

MIXES, PROVIDERS = 2, 6
A, B, C, D, E, F = range(MIXES, MIXES + PROVIDERS)


def sender_bits(trace, corrupt=()):
    mask, everyone = np.isin(np.arange(MIXES), corrupt), np.ones(len(trace.fate), bool)
    return sender_entropy_bits(trace, Visits.of(trace), mask, PROVIDERS, everyone).tolist()


def pool_bits(trace):
    each, visits = np.eye(len(trace.fate), dtype=bool), Visits.of(trace)
    return np.array([pool_entropy_bits(visits, MIXES, packet)[0][:1] for packet in each])


def test_a_packet_alone_has_no_entropy_and_four_together_have_two_bits():
    together = [(sender, (0, 3 + sender, 10 + sender), F) for sender in (A, B, C, D)]
    trace = trace_of((A, (0, 1, 2), F), *together)
    assert pool_bits(trace).ravel() == pytest.approx([0, 2, 2, 2, 2])
    assert sender_bits(trace) == pytest.approx([0, 2, 2, 2, 2])


def test_equation_1_as_printed():
    trace = trace_of(
        *[(A, (0, 1, 2), F), (B, (0, 1.1, 5), F), (C, (0, 1.2, 6), F)],
        *[(D, (0, 3, 7), F), (E, (0, 3.1, 8), F), (A, (0, 3.2, 9), F)],
    )
    k, left, before = 3, 2, math.log2(3)
    share = k / (k + left)
    printed = entropy([k, left], base=2) + share * math.log2(k) + (1 - share) * before
    assert pool_bits(trace)[:2, 0] == pytest.approx([before, printed])


def test_packets_of_one_sender_fill_a_pool_but_hide_nobody():
    trace = trace_of((A, (0, 1, 3), F), (A, (0, 2, 4), F))
    assert pool_bits(trace).ravel().tolist() == [1, 1]
    assert sender_bits(trace) == [0, 0]


def test_probabilities_carry_from_mix_to_mix_and_pass_a_corrupt_one_unchanged():
    trace = trace_of(
        (A, (0, 1, 3), (1, 10, 12), F),
        (B, (0, 2, 4), (1, 20, 21), F),
        (C, (0, 6, 7), (1, 11, 13), F),
    )
    assert sender_bits(trace) == pytest.approx([1.5, 1, 1.5])
    assert sender_bits(trace, corrupt=[1]) == pytest.approx([1, 1, 0])
    assert sender_bits(trace, corrupt=[0]) == pytest.approx([1, 0, 1])
    assert sender_bits(trace, corrupt=[0, 1]) == [0, 0, 0]


@settings(max_examples=30)
@given(st.permutations(range(1, 11)))
def test_one_mix_against_a_count_of_every_possible_matching(times):
    stays = [sorted(times[place : place + 2]) for place in range(0, 10, 2)]
    trace = trace_of(*((A + n, (0, *stay), F) for n, stay in enumerate(stays)))
    # With exponential delays, every matching in which nothing leaves before it came is as likely.
    matchings = [
        inputs
        for inputs in itertools.permutations(range(5))
        if all(stays[packet][0] < stays[output][1] for output, packet in enumerate(inputs))
    ]
    counts = [Counter(inputs[output] for inputs in matchings) for output in range(5)]
    exact = [entropy(list(count.values()), base=2) for count in counts]
    assert pool_bits(trace).ravel() == pytest.approx(exact)
    assert sender_bits(trace) == pytest.approx(exact)
    observer = Observer(trace, Visits.of(trace), np.zeros(MIXES, bool), PROVIDERS)
    named = observer.linked(observer.by_timing, np.arange(5))
    likeliest = [[n for n in count if count[n] == max(count.values())] for count in counts]
    assert named == pytest.approx([Fraction(n in top, len(top)) for n, top in enumerate(likeliest)])


def test_the_observer_counts_mixes():
    # A's first mix is B's last, at the same time. Only B's packet can be the one that lands.
    trace = trace_of((A, (0, 3, 6), (1, 8, 9), F), (B, (1, 1, 2), (0, 4, 5), F))
    observer = Observer(trace, Visits.of(trace), np.zeros(MIXES, bool), PROVIDERS)
    assert observer.linked(observer.by_timing, np.arange(2)).tolist() == [1, 1]


def test_the_observer_ranges_from_certain_to_chance():
    watched = "lab.observer=true", "lab.seconds=20"
    assert figures(*watched, "mix.delay_s=0.001")["linked_by_timing"] > 0.97
    assert figures(*watched, "lab.corrupt=1")["linked_by_direction"] == 1
    crowded = figures(*watched, "paths.strategy=random", "mix.share=0.06", "mix.delay_s=0.4")
    assert crowded["linked_by_chance"] == 1 / 7
    assert crowded["linked_by_direction"] == pytest.approx(1 / 7, abs=0.07)


def test_direction_gives_shortest_paths_away():
    found = figures("lab.observer=true", "paths.strategy=shortest")
    assert found["linked_by_direction"] > found["linked_by_timing"] + 0.03


def test_equation_2_counts_the_orders_of_a_path_s_mixes():
    assert max_path_entropy_bits(6, 3) == math.log2(len(list(itertools.permutations(range(6), 3))))
    found = figures("lab.seconds=5", "paths.mixes=2")["max_path_entropy_bits"]
    assert found == pytest.approx(math.log2(66 * 65))


def test_path_anonymity_falls_in_a_line_and_a_targeted_attack_does_worse():
    assert [path_anonymity(100, c, 3) for c in (0, 20, 100)] == pytest.approx([1, 0.8, 0])
    at_random, targeted = (
        figures("lab.corrupt=0.5", f"lab.attack={a}") for a in ("random", "targeted")
    )
    assert at_random["path_anonymity"] == pytest.approx(at_random["path_anonymity_model"], abs=0.1)
    assert targeted["pool_entropy_lost"] > at_random["pool_entropy_lost"] + 0.1
