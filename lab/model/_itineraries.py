"""What senders decide for each packet: its path, and the mixes on it."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from orbitmix.routes import PathBuffer, PathChooser, Rule, choose_path, finish_back, start_back

from ._arrays import Ints, Mask, compiled, step
from ._draws import SharedDraws
from ._scenario import Scenario
from ._traffic import NO_MESSAGE, Kind, Traffic, epoch_numbers
from ._world import PlannedEpoch

UNLIMITED_HOPS = 250  # The most that the settings allow.


class Itineraries(NamedTuple):
    """A packet's stops are its source, its mixes and its destination; see `Trace`."""

    nodes: Ints
    """Every path, one after another."""
    first: Ints
    """Where each packet's starts in `nodes`."""
    stops: Ints
    stop_at: Ints
    """Each stop's place on its path; all 0 for a packet with no path."""
    crossings: Ints
    """By epoch and satellite: how often it is on the path of a chunk or of drop cover."""


class _Paths(NamedTuple):
    """Packet p has nodes[first[p] : first[p + 1]], and stop_at[first_stop[p] : ...] likewise."""

    nodes: Ints
    first: Ints
    stop_at: Ints
    first_stop: Ints


class Senders:
    def __init__(
        self, scenario: Scenario, epochs: list[PlannedEpoch], rng: np.random.Generator
    ) -> None:
        packet, paths = scenario.settings.packet, scenario.settings.paths
        hops = packet.segment_hops or UNLIMITED_HOPS, packet.route_hops or UNLIMITED_HOPS
        self._scenario = scenario
        self._epochs = epochs
        self._rng = rng
        self._rule = Rule.of(paths, *hops)
        self._chooser = PathChooser(paths, *hops, SharedDraws(rng))

    def plan(self, traffic: Traffic) -> Itineraries:
        """Answers take the paths of reply blocks.

        The chunks of a message must be next to each other, and an epoch's packets should be.
        """
        count, rule, satellites = len(traffic.sent_s), self._rule, self._epochs[0].plan.satellites
        # Of these, only the part that is filled takes memory.
        nodes = np.empty(count * (rule.route_hops + 1), np.uint16)
        stop_at = np.empty(count * (rule.mixes + 2) if rule.mixes else len(nodes), np.uint8)
        first, first_stop = np.zeros((2, count + 1), np.int64)
        numbers, back = epoch_numbers(self._scenario, traffic.sent_s), traffic.kind == Kind.ANSWER
        edges = np.flatnonzero(np.diff(2 * numbers + back, prepend=-1, append=-1))
        at_once = self._scenario.lab.compiled and not self._chooser.settings.is_own
        choose = self._choose_at_once if at_once else self._choose_each
        for start, end in pairwise(edges.tolist()):
            packets = Traffic._make(column[start:end] for column in traffic)
            into = _Paths(nodes, first[start:], stop_at, first_stop[start:])
            choose(self._epochs[numbers[start]], packets, bool(back[start]), into)
        shape = count, rule.mixes + 2 if rule.mixes else np.diff(first_stop).max(initial=3)
        crossings = np.zeros((len(self._epochs), satellites), np.int64)
        stops, places = np.empty(shape, np.int32), np.empty(shape, np.int16)
        plans = Itineraries(nodes[: first[-1]], first, stops, places, crossings)
        _lay_out(stop_at, first_stop, numbers, traffic.kind <= Kind.DROP, plans)
        return plans

    def _choose_at_once(
        self, epoch: PlannedEpoch, packets: Traffic, back: bool, into: _Paths
    ) -> None:
        routes, rule = epoch.arrays(self._scenario.settings.paths.strategy), self._rule
        blank = PathBuffer.blank(rule, routes.satellites)
        draft, spare = (PathBuffer._make(np.array(each) for each in blank) for _ in range(2))
        ends = packets.source, packets.destination
        if back:
            _choose_back(routes, rule, *ends, draft, self._rng, into)
        else:
            used = np.zeros(routes.satellites, bool)
            _choose(routes, rule, *ends, packets.message, used, draft, spare, self._rng, into)

    def _choose_each(self, epoch: PlannedEpoch, packets: Traffic, back: bool, into: _Paths) -> None:
        stripe, used = NO_MESSAGE, set[int]()
        columns = packets.source.tolist(), packets.destination.tolist(), packets.message.tolist()
        for packet, (source, destination, message) in enumerate(zip(*columns, strict=True)):
            if message != stripe:
                stripe, used = message, set()
            if back:
                path = self._chooser.back(epoch.routes, source, destination)
            else:
                path = self._chooser.choose(epoch.routes, source, destination, used)
            if path and path.mix_at:  # A reply block may lead nowhere.
                stop_at = [0, *path.mix_at, len(path.nodes) - 1]
                _record(path.nodes, stop_at, len(stop_at) - 1, packet, into)
                used.update(path.satellites if message != NO_MESSAGE else ())
            else:
                _record([], [], 0, packet, into)


@compiled
def _choose(
    routes: Any,
    rule: Rule,
    source: Ints,
    destination: Ints,
    message: Ints,
    used: Any,
    draft: PathBuffer,
    spare: PathBuffer,
    rng: np.random.Generator,
    into: _Paths,
) -> None:
    """Each chunk avoids the satellites `used` by those of its message before it."""
    for packet in range(len(source)):
        follows = packet > 0 and NO_MESSAGE != message[packet] == message[packet - 1]
        avoid, start, end = used[: len(used) * follows], source[packet], destination[packet]
        segments = choose_path(routes, rule, start, end, routes.mixes, avoid, draft, spare, rng)
        _record(draft.nodes, draft.stop_at, segments, packet, into)
        if packet + 1 < len(source) and NO_MESSAGE != message[packet] == message[packet + 1]:
            for satellite in range(0 if follows else len(used)):
                used[satellite] = False
            for at in range(1, draft.stop_at[segments]):
                used[draft.nodes[at]] = True


@compiled
def _choose_back(
    routes: Any,
    rule: Rule,
    source: Ints,
    destination: Ints,
    draft: PathBuffer,
    rng: np.random.Generator,
    into: _Paths,
) -> None:
    for packet in range(len(source)):
        first = start_back(routes, rule, source[packet], draft, rng)
        segments = finish_back(routes, rule, destination[packet], draft, first, rng) if first else 0
        _record(draft.nodes, draft.stop_at, segments, packet, into)


@step
def _record(nodes: Any, stop_at: Any, segments: int, packet: int, into: _Paths) -> None:
    size, stops = (stop_at[segments] + 1, segments + 1) if segments else (0, 0)
    first, first_stop = into.first[packet], into.first_stop[packet]
    for at in range(size):
        into.nodes[first + at] = nodes[at]
    for stop in range(stops):
        into.stop_at[first_stop + stop] = stop_at[stop]
    into.first[packet + 1], into.first_stop[packet + 1] = first + size, first_stop + stops


@compiled
def _lay_out(
    stop_at: Ints, first_stop: Ints, epoch: Ints, counted: Mask, plans: Itineraries
) -> None:
    """Fills in the stops and crossings of `plans`."""
    nodes, first, stops, places, crossings = plans
    for packet in range(len(stops)):
        last_stop = first_stop[packet + 1] - 1
        for stop in range(stops.shape[1]):
            if last_stop < first_stop[packet]:
                stops[packet, stop] = places[packet, stop] = 0
            else:
                at = places[packet, stop] = stop_at[min(first_stop[packet] + stop, last_stop)]
                stops[packet, stop] = nodes[first[packet] + at]
        for at in range(first[packet] + 1, first[packet + 1] - 1 if counted[packet] else 0):
            crossings[epoch[packet], nodes[at]] += 1
