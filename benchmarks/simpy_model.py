"""The lab's scenario as one would write it in SimPy: a process a packet, and a timeout a link.

It takes the same links and routes, chooses paths and delays with the daemons' code, and records the
same trace for the same measures. It covers exponential mixing with cover, and one chunk a message.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from random import Random

import numpy as np
import simpy

from orbitmix.lab.model import Fate, Kind, Scenario, Simulation, Trace, Traffic, World
from orbitmix.mixing import draw_delay_s
from orbitmix.routes import PathChooser


class SimpyModel:
    def __init__(self, world: World, scenario: Scenario, number: int) -> None:
        self.settings, self.lab = scenario.settings, scenario.lab
        self.epochs = world.epochs(scenario, number)
        self.links = [
            dict(zip(map(tuple, state.pairs.tolist()), state.delay_s.tolist(), strict=True))
            for state in world.between(0, self.lab.seconds + self.settings.route_life_s)
        ]
        self.providers = range(world.satellites, world.satellites + world.providers)
        self.rng = Random(number)
        self.chooser = PathChooser(self.settings.paths, 250, 250, self.rng)
        self.env = simpy.Environment()
        self.packets: list[tuple] = []
        self.written_s: list[float] = []

    def run(self) -> Simulation:
        for provider in self.providers:
            waiting: deque[tuple[int, int]] = deque()
            self.env.process(self.user(provider, waiting))
            self.env.process(self.provider(provider, waiting))
        self.env.process(self.mix_loops())
        self.env.run()
        columns = [np.array(column) for column in zip(*self.packets, strict=True)]
        trace = Trace(Traffic(*columns[:5], np.full(len(columns[0]), np.nan)), *columns[5:])
        return Simulation(self.epochs, trace, np.array(self.written_s), 1)

    def poisson(self, rate: float) -> Iterator[simpy.Event]:
        while self.env.now + (gap_s := self.rng.expovariate(rate)) < self.lab.seconds:
            yield self.env.timeout(gap_s)

    def user(self, home: int, waiting: deque[tuple[int, int]]) -> Iterator[simpy.Event]:
        others = [provider for provider in self.providers if provider != home]
        for message in self.poisson(self.lab.message_rate):
            yield message
            waiting.append((self.rng.choice(others), len(self.written_s)))
            self.written_s.append(self.env.now)

    def provider(self, home: int, waiting: deque[tuple[int, int]]) -> Iterator[simpy.Event]:
        for slot in self.poisson(self.settings.traffic.rate):
            yield slot
            if self.rng.random() < self.settings.traffic.loop_share:
                self.env.process(self.packet(Kind.LOOP, home, home))
            elif waiting:
                self.env.process(self.packet(Kind.CHUNK, home, *waiting.popleft()))
            else:
                self.env.process(self.packet(Kind.DROP, home, self.rng.choice(self.providers)))

    def mix_loops(self) -> Iterator[simpy.Event]:
        for slot in self.poisson(self.settings.mix.loop_rate):
            yield slot
            epoch = self.epochs[int(self.env.now / self.settings.routing.epoch_s)]
            mix = self.rng.choice(epoch.routes.mixes)
            self.env.process(self.packet(Kind.MIX_LOOP, mix, mix))

    def packet(
        self, kind: Kind, source: int, destination: int, message: int = -1
    ) -> Iterator[simpy.Event]:
        env, rng, sent_s, links = self.env, self.rng, self.env.now, self.links
        step_s, loss = self.settings.links.step_s, self.settings.links.loss
        routes = self.epochs[int(sent_s / self.settings.routing.epoch_s)].routes
        if (path := self.chooser.choose(routes, source, destination)) is None:
            return
        nodes, stop_at = path.nodes, [0, *path.mix_at, len(path.nodes) - 1]
        in_s, out_s, fate = [math.nan] * len(stop_at), [math.nan] * len(stop_at), Fate.ARRIVED
        for stop, (start, end) in enumerate(pairwise(stop_at)):
            if mean_s := routes.mean_delay_s.get(nodes[start]):
                in_s[stop] = env.now
                yield env.timeout(draw_delay_s(self.settings.mix, mean_s, rng))
            out_s[stop] = env.now
            for a, b in pairwise(nodes[start : end + 1]):
                delay_s = links[int(env.now / step_s)].get((a, b) if a < b else (b, a))
                if delay_s is None or (loss and rng.random() < loss):
                    fate = Fate.LINK_LOSS if delay_s else Fate.LINK_DOWN
                    break
                yield env.timeout(delay_s)
            if fate:
                break
        else:
            in_s[-1] = env.now
        stops = [nodes[at] for at in stop_at]
        self.packets.append(
            (sent_s, source, destination, kind, message, stops, stop_at, in_s, out_s, fate)
        )
