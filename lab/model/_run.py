"""One run, from its scenario and number to its measures."""

from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from orbitmix.delivery import chunks_to_send

from ._draws import Stream, generator
from ._flight import fly
from ._itineraries import Senders
from ._links import path_survival
from ._measures import measure
from ._scenario import Scenario
from ._trace import Simulation
from ._traffic import NO_MESSAGE, Kind, Traffic, draw_traffic, epoch_numbers
from ._world import PlannedEpoch, Sky, World

_PILOT_LOOPS = 1000


def run(sky: Sky, scenario: Scenario, number: int) -> dict[str, float]:
    """The same arguments give the same figures, in any process."""
    # An adversary who only watches changes nothing, so runs that differ in it share a trace.
    unwatched = replace(scenario.lab, corrupt=0.0, attack="random", observer=False)
    return measure(scenario, number, _remembered(sky, replace(scenario, lab=unwatched), number))


@lru_cache(maxsize=1)
def _remembered(sky: Sky, scenario: Scenario, number: int) -> Simulation:
    return simulate(World.of(sky, scenario, number), scenario, number)


def simulate(world: World, scenario: Scenario, number: int) -> Simulation:
    rng = {stream: generator(scenario.lab.seed, number, stream) for stream in Stream}
    epochs = world.epochs(scenario, number)
    arrival = _arrival(scenario, world, epochs, rng[Stream.PILOT])
    chunks = chunks_to_send(scenario.settings.fec, scenario.settings.fec.k or 1, arrival)
    traffic, written_s = draw_traffic(scenario, world, epochs, chunks, rng[Stream.TRAFFIC])
    return carry(world, scenario, epochs, traffic, rng)._replace(written_s=written_s, chunks=chunks)


def carry(
    world: World,
    scenario: Scenario,
    epochs: list[PlannedEpoch],
    traffic: Traffic,
    rng: dict[Stream, np.random.Generator],
) -> Simulation:
    """Gives `traffic` its paths and its answers, and sends it on its way."""
    # Under the rule, a path is drawn with no regard to the message that takes it.
    blind = scenario.settings.traffic.unlinkable
    stripe = np.full_like(traffic.message, NO_MESSAGE) if blind else traffic.message
    order = np.lexsort((stripe, epoch_numbers(scenario, traffic.sent_s)))
    traffic = traffic.select(order)
    asking = traffic.select(traffic.round_trips)
    answers = Traffic.of(Kind.ANSWER, asking.sent_s, asking.destination, asking.source)
    striped = Traffic.joined(traffic._replace(message=stripe[order]), answers)
    plans = Senders(scenario, epochs, rng[Stream.PATHS]).plan(striped)
    schedule = world.schedule(scenario.lab.seconds + scenario.settings.route_life_s)
    trace, overhead = fly(scenario, epochs, schedule, Traffic.joined(traffic, answers), plans, rng)
    return Simulation(epochs, trace, np.empty(0), 1, overhead, plans.crossings)


def _arrival(
    scenario: Scenario, world: World, epochs: list[PlannedEpoch], rng: np.random.Generator
) -> float:
    """The share of its loops that a provider would see return, to which adaptive coding adapts."""
    settings = scenario.settings.links
    if not (settings.loss_in_orbit or settings.loss_to_ground):
        return 1.0
    ends = world.satellites + rng.integers(world.providers, size=_PILOT_LOOPS)
    loops = Traffic.of(Kind.LOOP, np.zeros(_PILOT_LOOPS), ends, ends)
    links = Senders(scenario, epochs, rng).plan(loops).stop_at[:, -1]
    return float(np.mean(path_survival(settings, links)))
