"""The attacks of a recipient's provider, the observer and some mixes, on the daemons' cores."""

import math

import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.lab.experiments import Verdict, conversing, name_senders, residual_loss
from orbitmix.lab.experiments._designs import ATTACK, judge_designs
from orbitmix.lab.model import make_scenario
from orbitmix.settings import DESIGNS, make_settings
from orbitmix.simulation.journeys import NEVER, Journeys
from tests.testbeds import SMALL

PROVIDERS = 4
IN_ROUNDS = make_settings(DESIGNS["rounds"])


def observed(design, **links):
    network = {"constellation": {"source": SMALL}, "traffic": {"rate": 8}, "links": links}
    settings = make_settings(DESIGNS[design], network, {"client": {"exchange_rate": 2}})
    with conversing(settings, PROVIDERS, 12 * (design == "paper"), 1) as simulation:
        simulation.run(20 if links else 12)
        return simulation.journeys(), settings


def test_rounds_leave_a_guess_unless_every_mix_is_corrupt():
    journeys, settings = observed("rounds")
    naming = name_senders(journeys, settings, (1, 10))
    assert naming.named == pytest.approx(1 / (PROVIDERS - 1)) and naming.areas == {1: 0.5, 10: 0.5}
    assert math.isnan(naming.chunks_until_linked) and not residual_loss(journeys).packets
    corrupt = name_senders(journeys, settings, (1, 10), share=1)
    assert corrupt.named == corrupt.chunks_until_linked == 1


def test_loss_that_is_not_repaired_links_a_pair_in_rounds():
    journeys, settings = observed("rounds", loss=0.03, retries=0)
    assert name_senders(journeys, settings, (1, 2, 5, 10)).chunks_until_linked < 10


def test_timing_links_a_pair_in_the_papers_design():
    journeys, settings = observed("paper")
    assert name_senders(journeys, settings, (1, 2, 5)).chunks_until_linked <= 2
    assert name_senders(journeys, settings, (1,), share=1).named > 0.95


def made_up(loss, lost_before, rounds=1500, senders=30):
    """One chain of two mixes, in which packets are lost before the mix at `lost_before`."""
    number, sender = np.divmod(np.arange(rounds * senders), senders)
    lost = np.random.default_rng(1).random(len(number)) < loss
    stops = np.column_stack([sender, sender, sender, (sender + number) % senders]) + 2
    stops[:, 1:3] = 0, 1
    out_s = np.tile(number[:, None] / 10, 4)
    out_s[lost, 1 + lost_before :] = math.nan
    answered = np.where(lost & (lost_before == 0), NEVER, 25)
    return Journeys(stops, stops, out_s, out_s, lost, number, answered, 2, senders)


def test_the_bound_from_the_residual_loss_is_close_below_what_the_attack_takes():
    journeys = made_up(0.001, lost_before=0)
    linked = name_senders(journeys, IN_ROUNDS, (100, 200, 300, 400), share=0).chunks_until_linked
    assert 0.6 * linked < residual_loss(journeys).chunks_at_least < linked


def test_loss_after_an_honest_mix_tells_nothing():
    journeys = made_up(0.05, lost_before=1, rounds=100)
    assert name_senders(journeys, IN_ROUNDS, (50,), share=0).areas == {50: 0.5}
    assert name_senders(journeys, IN_ROUNDS, (50,), share=0.5).areas[50] > 0.6


@pytest.mark.parametrize(
    ("area", "verdict"),
    [(0.5, Verdict.REPRODUCED), (0.74, Verdict.TOO_CLOSE), (0.9, Verdict.NOT_REPRODUCED)],
)
def test_the_verdict_on_rounds_follows_the_area(area, verdict):
    row = {"attack": ATTACK, "design": "rounds", "lab.providers": 9, "length": 5, "success": area}
    assert judge_designs([row | {"success_ci95": 0.02}], []).verdict == verdict


@pytest.mark.parametrize("table", [DESIGNS["rounds"], {"mix": {"strategy": "rounds"}}])
def test_the_model_refuses_rounds_and_points_to_simulate(table):
    with pytest.raises(InputError, match="orbitmix simulate --design rounds"):
        make_scenario(table)
