"""What senders decide for each packet: its path, its mixes, and the delay at each."""

from typing import NamedTuple

import numpy as np

from orbitmix.mixing import DELAY_CAP_IN_MEANS, draw_delay_s
from orbitmix.routes import PATH_DRAWS, PathChooser

from ._arrays import Floats, Ints
from ._draws import SharedDraws
from ._scenario import Scenario
from ._traffic import NO_MESSAGE, Traffic, epoch_numbers
from ._twin import RouteArrays, Rule, choose_paths, choose_paths_back
from ._world import PlannedEpoch

_UNLIMITED_HOPS = 250  # The most that the settings allow.


class Itineraries(NamedTuple):
    """One row for each packet. Its stops are its source, its mixes and its destination."""

    nodes: Ints
    stop_at: Ints
    """Each stop's place in `nodes`; all 0 for a packet with no path."""
    hold_s: Floats
    """The delay at each stop; 0 at a provider."""

    @property
    def stops(self) -> Ints:
        return np.take_along_axis(self.nodes, self.stop_at, axis=1).astype(np.int64)


class Senders:
    def __init__(
        self,
        scenario: Scenario,
        epochs: list[PlannedEpoch],
        paths_rng: np.random.Generator,
        delays_rng: np.random.Generator,
    ) -> None:
        packet = scenario.settings.packet
        self._scenario = scenario
        self._epochs = epochs
        self._paths_rng = paths_rng
        self._delays_rng = delays_rng
        self._chooser = PathChooser(
            scenario.settings.paths,
            packet.segment_hops or _UNLIMITED_HOPS,
            packet.route_hops or _UNLIMITED_HOPS,
            SharedDraws(paths_rng),
        )

    def plan(self, traffic: Traffic, *, back: bool = False) -> Itineraries:
        """`traffic` must be in order of epoch, with the chunks of a message next to each other.

        With `back`, the paths are those of reply blocks.
        """
        count, paths = len(traffic.sent_s), self._chooser.settings
        whole = Itineraries(
            np.zeros((count, self._chooser.route_hops + 1), np.uint16),
            np.zeros((count, paths.mixes + 2), np.int64),
            np.zeros((count, paths.mixes + 2)),
        )
        numbers = epoch_numbers(self._scenario, traffic.sent_s)
        edges = np.searchsorted(numbers, np.arange(len(self._epochs) + 1))
        for number in np.flatnonzero(np.diff(edges)).tolist():
            span = slice(edges[number], edges[number + 1])
            packets = Traffic._make(column[span] for column in traffic)
            part = Itineraries._make(column[span] for column in whole)
            if self._scenario.lab.compiled and (back or paths.strategy in ("waypoint", "random")):
                self._choose_at_once(number, packets, part, back)
            else:
                self._choose_each(number, packets, part, back)
            self._draw_delays(number, part)
        return whole

    def _choose_each(self, number: int, packets: Traffic, into: Itineraries, back: bool) -> None:
        routes, stripe, used = self._epochs[number].routes, NO_MESSAGE, set[int]()
        ends = zip(packets.source.tolist(), packets.destination.tolist(), strict=True)
        for packet, (message, (source, destination)) in enumerate(
            zip(packets.message.tolist(), ends, strict=True)
        ):
            if message != stripe:
                stripe, used = message, set()
            if back:
                path = self._chooser.back(routes, source, destination)
            else:
                path = self._chooser.choose(routes, source, destination, used)
            if path and path.mix_at:  # A reply block may lead nowhere.
                into.nodes[packet, : len(path.nodes)] = path.nodes
                into.stop_at[packet, 1:] = (*path.mix_at, len(path.nodes) - 1)
                if message != NO_MESSAGE:
                    used.update(path.satellites)

    def _choose_at_once(self, number: int, packets: Traffic, into: Itineraries, back: bool) -> None:
        chooser = self._chooser
        rule = Rule(
            chooser.settings.strategy != "random",
            chooser.settings.mixes,
            chooser.segment_hops,
            chooser.route_hops,
            PATH_DRAWS,
        )
        table = _table(self._epochs[number])
        if back:
            ends = packets.source, packets.destination
            choose_paths_back(table, rule, *ends, self._paths_rng, into.nodes, into.stop_at)
            return
        choose_paths(
            table,
            rule,
            packets.source,
            packets.destination,
            packets.message,
            self._paths_rng,
            into.nodes,
            into.stop_at,
        )

    def _draw_delays(self, number: int, into: Itineraries) -> None:
        epoch, mixing, rng = self._epochs[number], self._scenario.settings.mix, self._delays_rng
        means_s = np.zeros(len(epoch.row))
        means_s[epoch.mixes] = list(epoch.plan.mean_delay_s.values())
        means_s = means_s[into.stops[:, :-1]] * (into.stop_at[:, -1:] > 0)
        if self._scenario.lab.compiled and mixing.strategy == "exponential":
            in_means = np.minimum(rng.standard_exponential(means_s.shape), DELAY_CAP_IN_MEANS)
            into.hold_s[:, :-1] = in_means * means_s
        else:
            draws = SharedDraws(rng)
            asked_s = [draw_delay_s(mixing, mean_s, draws) for mean_s in means_s.ravel().tolist()]
            into.hold_s[:, :-1] = np.reshape(asked_s, means_s.shape)


def _table(epoch: PlannedEpoch) -> RouteArrays:
    satellites, parents = epoch.plan.satellites, np.ascontiguousarray(epoch.trees.T)
    a, b = epoch.plan.pairs[epoch.plan.pairs[:, 1] < satellites].T.astype(np.int64)
    a16, b16 = a.astype(np.uint16)[:, None], b.astype(np.uint16)[:, None]
    # Like `Routes`, a sender knows only the links that some tree uses.
    known = (parents[a] == b16).any(axis=1) | (parents[b] == a16).any(axis=1)
    links = np.sort(np.concatenate([(a << 16 | b)[known], (b << 16 | a)[known]]))
    first = np.searchsorted(links >> 16, np.arange(satellites + 1))
    return RouteArrays(epoch.trees, epoch.row, epoch.mixes, first, links & 0xFFFF)
