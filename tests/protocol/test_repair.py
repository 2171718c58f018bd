"""Whole networks whose links lose, fail and are flooded, and whose mixes drop packets."""

from collections import Counter

import numpy as np
import pytest

from orbitmix.delivery._shunning import shunned_mixes
from orbitmix.deploy.create.survey import survey
from orbitmix.links import MAX_DETOURS, Links
from orbitmix.mixing import Suspect
from orbitmix.orbits import Topology, load, random_sites
from orbitmix.packet import read_stack
from orbitmix.protocol import Fault, FaultChange
from orbitmix.routes import plan_epoch
from orbitmix.settings import LinkSettings, Paths, Settings
from tests.anonymity.wiretap import Wiretap
from tests.testbeds import TINY

LIGHT = ("traffic.rate=8", "mix.loop_rate=0", "client.exchange_rate=0.1", "mix.delay_s=0.02")
LOOPS = (*LIGHT, "traffic.loop_share=0.9")


def drops(world):
    return {name for each in world.processes for name in +Counter(world[each].report().drops)}


def test_loops_survive_lossy_links_in_time_and_the_loss_is_still_reported(start):
    world = start(*LOOPS, "links.loss=0.08", "links.retries=5", providers=1, constellation=TINY)
    world.run(30)
    assert world.total("loops_returned") > 60 and not world.total("loops_lost")
    assert world.total("link_resent") and not world.total("dropped_replay")
    assert world["mixnode-1"].gauges()["link_loss"] == pytest.approx(0.08, abs=0.035)


@pytest.mark.parametrize("reroute", [True, False])
def test_frames_go_round_hidden_cuts_in_orbit_and_on_the_ground(start, reroute):
    world = start(*LOOPS, f"links.reroute={reroute}", providers=1)
    crossings = Wiretap(world).record()
    world.run(2)
    used = [link for link, _ in Counter((c.source, c.target) for c in crossings).most_common()]
    cut = next(link for link in used if 48 in link), next(link for link in used if 48 not in link)
    world.fault(*(FaultChange("cut", Fault(link=link, hidden=True)) for link in cut))
    world.run(7)
    assert bool(world.total("loops_lost")) == bool(drops(world)) == (not reroute)
    assert bool(world.total("rerouted")) == bool(world.total("handed_over")) == reroute


def test_frames_for_a_dead_mix_do_not_circle_it(start):
    world = start(*LOOPS, "mix.share=0.1", providers=1)
    mix = world["London"]._routes.epochs.usable().routes.mixes[0]
    world.fault(FaultChange("cut", Fault(satellite=mix, hidden=True)))
    crossings, geometry = Wiretap(world).record(), world.configs["London"].geometry
    world.run(4)
    assert max(read_stack(geometry, each.frame)[1] for each in crossings) == MAX_DETOURS
    assert world.total("dropped_link_down")


@pytest.mark.parametrize("reroute", [True, False])
def test_a_provider_gets_routes_if_it_always_has_some_satellite_in_sight(reroute):
    def state(*ground):
        pairs = np.array([(0, 1), (1, 2), *ground])
        return Links(pairs, np.ones(len(pairs)), np.zeros(3), pairs)

    # Provider 3 is handed on, 4 has a gap, and 5 has one contact that lasts.
    states = [
        state((0, 3), (0, 4), (0, 5)),
        state((1, 3), (1, 4), (0, 5), (1, 5)),
        state((2, 3), (0, 5)),
    ]
    plan = plan_epoch(Settings(links=LinkSettings(reroute=reroute)), states, [0, 1, 2])
    assert plan.pairs.tolist() == [[0, 1], [1, 2], *[[1, 3]] * reroute, [0, 5]]


@pytest.mark.parametrize("reroute", [True, False])
def test_init_does_not_warn_of_a_site_that_can_be_handed_over(reroute):
    topology, warnings = Topology(load("iridium"), random_sites(200, 0)), []
    survey(Settings(links=LinkSettings(reroute=reroute)), topology, warnings.append)
    assert any("in sight" in warning for warning in warnings) == (not reroute)


def test_messages_cross_while_no_contact_lasts_an_epoch(start):
    fast = "time.speed=10", "links.step_s=20", "traffic.cover=false", "client.exchange_rate=2"
    once = "fec.n=1", "fec.k=1", "delivery.resend=false", "sites.places=N:70,10;S:-70,100"
    world = start(*fast, *once, constellation="iridium")
    for number in range(12):
        world.send("alice", "bob", str(number))
        assert world.receive("bob", within_s=5)[0].text == str(number)
        world.run(2)
    assert world.total("handed_over") and world.total("rerouted")


@pytest.mark.parametrize(("police", "busy"), [(True, False), (True, True), (False, False)])
def test_a_flood_is_cut_down_at_the_first_satellite(start, police, busy):
    settings = "traffic.rate=2", f"links.police={police}", f"testbed.busy={busy}"
    world = start(*LIGHT, *settings, providers=1, constellation=TINY)
    world["London"]._sender.follow(0, 300)
    crossings = Wiretap(world).record()
    world.run(2)
    uplinks = Counter(each.target for each in crossings if each.source == 16)
    allowed = sum(min(count, 49 + 2 * 4) for count in uplinks.values())
    assert (uplinks.total() - world.total("dropped_over_rate") <= allowed) == police
    assert bool(world.total("dropped_answer_over_rate")) == police


def test_a_named_mix_is_avoided_and_probed_and_taken_back(start):
    world = start(*LIGHT, "traffic.loop_share=0.7", "mix.share=0.2", providers=1)
    london = world["London"]
    mix = london._routes.epochs.usable().routes.mixes[0]

    def trips_through_it():
        trips = [london._sender._router.draw(48, True) for _ in range(60)]
        later = [each for trip in trips for each in trip.back.path.mixes[1:]]
        return sum(mix in trip.there.path.mixes for trip in trips) + later.count(mix)

    world.run(9)
    world.fault(FaultChange("cut", Fault(satellite=mix, drop=1.0)))
    assert trips_through_it()
    world.run_until(london.alarms, 60)
    assert not trips_through_it()
    world.fault(FaultChange("restore", None))
    world.run_until(lambda: not london.alarms(), 60)
    assert trips_through_it()

    routes = london._routes.epochs.usable().routes
    for as_mix in True, False:
        everyone = [Suspect(satellite, as_mix) for satellite in range(48)]
        assert len(shunned_mixes(Paths(), routes, [48], everyone)) == len(routes.mixes) // 4 == 2
        assert not shunned_mixes(Paths(max_shunned=0), routes, [48], everyone)
    blocked = routes.route(mix, 48)[1]
    behind = {each for each in routes.mixes if blocked in routes.route(each, 48)}
    shunned = shunned_mixes(Paths(max_shunned=0.4), routes, [48], [Suspect(blocked, False)])
    assert shunned <= behind and len(shunned) == min(4, len(behind))
