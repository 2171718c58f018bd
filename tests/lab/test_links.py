"""Links that resend, queue, reroute and fail in bursts, in the lab."""

import numpy as np
import pytest

from tests.lab.scenes import figures, outcome

BRIEF = ("lab.seconds=12", "lab.providers=6", "traffic.rate=6", "fec.n=1", "fec.k=1")


def test_hop_by_hop_on_perfect_links_takes_as_long_as_the_shortcut():
    direct, by_hop = (
        outcome(*BRIEF, "traffic.strict=true", *more).trace
        for more in ((), ("links.bandwidth_mbps=1e6",))
    )
    np.testing.assert_array_equal(direct.fate, by_hop.fate)
    np.testing.assert_allclose(direct.in_s, by_hop.in_s, atol=1e-4)


def test_resends_leave_the_loss_that_the_formula_expects_and_cost_datagrams():
    got = figures(*BRIEF, "links.loss=0.15", "links.retries=1", "lab.message_rate=4")
    assert 0.1 < got["message_loss"] == pytest.approx(got["message_loss_binomial"], abs=0.08)
    assert 2 < got["datagram_overhead"] / got["chunk_overhead"] < 2.6


def test_resends_outlast_short_outages_and_not_long_ones():
    short, long = (
        figures(*BRIEF, "links.outage_share=0.05", "links.retries=3", f"links.outage_s={each}")
        for each in (0.02, 2)
    )
    assert short["packet_loss"] < 0.02 and long["packet_loss"] > 0.15


def test_ground_links_have_a_loss_of_their_own():
    got = figures(*BRIEF, "lab.seconds=100", "links.ground_loss=0.2")
    assert got["packet_loss"] == pytest.approx(1 - 0.8**2, abs=0.03)


def test_a_narrow_link_queues_and_then_drops():
    wide, narrow = (
        figures(*BRIEF, "links.queue=1", f"links.bandwidth_mbps={mbps}") for mbps in (100, 0.1)
    )
    assert narrow["delay_s"] > wide["delay_s"] + 0.5
    assert narrow["packet_loss"] > wide["packet_loss"] + 0.05


def test_detours_save_what_stale_routes_lose():
    stale = (
        *BRIEF,
        "routing.mode=snapshot",
        "lab.seconds=400",
        "routing.epoch_s=400",
        "mix.loop_rate=0",
    )
    plain, rerouted = (
        figures(*stale, "traffic.rate=0.2", "lab.message_rate=0", f"links.reroute={on}")[
            "stale_loss"
        ]
        for on in (False, True)
    )
    assert plain > 0.1 and rerouted < plain / 4
