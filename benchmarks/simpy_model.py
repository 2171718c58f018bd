"""The lab's scenario as one would write it in SimPy: a process a packet, and a timeout a link.

It takes the same links and routes, chooses paths and delays with the daemons' code, and records the
same trace for the same measures. Where packets hold each other up, the daemons' `Pools` decide;
elsewhere a mix is a plain timeout. It covers the paper's traffic, with one chunk a message.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import chain, pairwise
from random import Random

import numpy as np
import simpy

from orbitmix.lab.model import Fate, Kind, Scenario, Simulation, Trace, Traffic, World
from orbitmix.mixing import discipline_of
from orbitmix.mixnode._pools import Pools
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
        self.discipline = discipline_of(mixing := self.settings.mix)
        self.independent = mixing.only_delays
        self.pools: Pools[simpy.Event] = Pools(
            lambda: self.discipline(mixing, self.rng), 1 << 60, self.rng, self.filler
        )
        self.alarms_s = [math.inf]

    def run(self) -> Simulation:
        for provider in self.providers:
            waiting: deque[tuple[int, int]] = deque()
            self.env.process(self.user(provider, waiting))
            self.env.process(self.provider(provider, waiting))
        self.env.process(self.mix_loops())
        self.env.run()
        *sent, stops, stop_at, in_s, out_s, fate = zip(*self.packets, strict=True)
        traffic = Traffic(*map(np.array, sent), np.full(len(fate), np.nan))
        sizes = np.fromiter(map(len, stops), int)[:, None]
        cells = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(sizes.max()), sizes - 1)
        rows = zip((stops, stop_at, in_s, out_s), (int, int, float, float), strict=True)
        padded = (np.fromiter(chain.from_iterable(each), kind)[cells] for each, kind in rows)
        trace = Trace(traffic, *padded, np.array(fate))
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

    def pool(self, mix: int, hold_s: float) -> simpy.Event:
        self.pools.add(mix, leaves := self.env.event(), hold_s, self.env.now)
        self.set_alarm()
        return leaves

    def set_alarm(self) -> None:
        if (due_s := self.pools.next_s) < self.alarms_s[-1]:
            self.alarms_s.append(due_s)
            self.env.timeout(max(due_s - self.env.now, 0)).callbacks.append(self.release)

    def release(self, _: simpy.Event) -> None:
        for _, leaves, _ in self.pools.release(self.alarms_s.pop()):
            leaves.succeed()
        self.set_alarm()

    def filler(self, mix: int) -> simpy.Event:
        now_s = self.env.now
        sent, times_s = (now_s, mix, mix, Kind.FILLER, -1), [now_s, math.nan]
        self.packets.append((*sent, [mix, mix], [0, 0], times_s, times_s, Fate.ARRIVED))
        return self.env.event()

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
                hold_s = self.discipline.draw_delay_s(mean_s, rng)
                yield env.timeout(hold_s) if self.independent else self.pool(nodes[start], hold_s)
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
