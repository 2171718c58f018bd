"""A simulation that keeps each packet's journey in arrays, for traffic analysis on a large network.

It writes no datagrams, of which a packet makes a hundred.
"""

import math
from array import array
from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.daemon import Core
from orbitmix.delivery import SlotContent
from orbitmix.packet import packet_id, read_answer, read_stack
from orbitmix.settings import Config, Settings
from orbitmix.transport import Scheduler

from ._recording import RecordingWorld
from ._shell import VirtualShell
from ._simulation import AnyPath, Simulation
from ._world import START_S

NEVER = -1
_BEFORE_NEW_KEYS_S = 20.0


class Journeys(NamedTuple):
    """A row for each packet. The columns of the first four are its source, mixes and destination.

    Answers in rounds have none, since they only retrace a journey.
    """

    stops: NDArray[np.int64]
    """Nodes. The last that it set out for is repeated to fill the row."""
    links: NDArray[np.int64]
    """How many it was to cross since the stop before."""
    in_s: NDArray[np.float64]
    out_s: NDArray[np.float64]
    """NaN where it did not come to a mix, or did not leave."""
    has_chunk: NDArray[np.bool_]
    round: NDArray[np.int64]
    """`NEVER` if there are no rounds, or its sender still waits for the answer."""
    answered: NDArray[np.int64]
    """How many rounds later its sender read the answer, or `NEVER`."""
    satellites: int
    providers: int


class _Log:
    """A `Witness`."""

    def __init__(self, config: Config, shell: VirtualShell, nodes: dict[str, int]) -> None:
        self._config, self._geometry = config, config.geometry
        self._shell, self._nodes = shell, nodes
        self._under_way: dict[bytes, tuple[int, int]] = {}  # The packet, and its stop, by id.
        self._made: dict[bytes, int] = {}  # In rounds, until the answer is read.
        self._arrivals, self._departures, self._answers = array("d"), array("d"), array("q")
        self._has_chunk = bytearray()

    def made(self, daemon: str, frame: bytes, inside: Sequence[object]) -> None:
        if not read_answer(self._geometry, frame):
            if self._config.settings.in_rounds:
                self._made[packet_id(self._geometry, frame)] = len(self._has_chunk)
            self._leave(len(self._has_chunk), 0, self._nodes[daemon], frame, self._shell.now_s)
            self._has_chunk.append(any(isinstance(x, SlotContent) and x.chunk for x in inside))

    def mixed(self, mix: int, frame: bytes, became: bytes, arrived_s: float) -> None:
        if known := self._under_way.pop(packet_id(self._geometry, frame), None):
            packet, stop = known
            self._arrivals.extend((packet, stop, arrived_s))
            self._under_way[packet_id(self._geometry, became)] = known

    def released(self, mix: int, frame: bytes, leaves_s: float) -> None:
        if known := self._under_way.pop(packet_id(self._geometry, frame), None):
            self._leave(*known, mix, frame, leaves_s)
        elif not read_answer(self._geometry, frame):  # A mix's own loop.
            self._arrivals.extend((len(self._has_chunk), 0, leaves_s))
            self._leave(len(self._has_chunk), 0, mix, frame, leaves_s)
            self._has_chunk.append(False)

    def answered(self, packet: bytes, number: int, read_in: int | None) -> None:
        waited = NEVER if read_in is None else read_in - number
        self._answers.extend((self._made.pop(packet), number, waited))

    def _leave(self, packet: int, stop: int, node: int, frame: bytes, leaves_s: float) -> None:
        ahead, _ = read_stack(self._geometry, frame)
        self._departures.extend((packet, stop, node, ahead[-1], len(ahead), leaves_s))
        if ahead[-1] < len(self._config.roster.satellites):
            self._under_way[packet_id(self._geometry, frame)] = packet, stop + 1

    def journeys(self, zero_s: float) -> Journeys:
        *whole, left_s = np.array(self._departures).reshape(-1, 6).T
        packet, stop, node, to, crossed = np.array(whole, np.int64)
        shape = len(self._has_chunk), int(stop.max()) + 2
        stops, links = np.full(shape, NEVER), np.zeros(shape, np.int64)
        in_s, out_s = np.full((2, *shape), math.nan)
        stops[packet, stop], stops[packet, stop + 1] = node, to
        links[packet, stop + 1], out_s[packet, stop] = crossed, left_s - zero_s
        for at in range(1, shape[1]):
            stops[:, at] = np.where(stops[:, at] == NEVER, stops[:, at - 1], stops[:, at])
        *whole, came_s = np.array(self._arrivals).reshape(-1, 3).T
        in_s[*np.array(whole, np.int64)] = came_s - zero_s
        rounds, answered = np.full((2, shape[0]), NEVER)
        packet, *outcome = np.array(self._answers).reshape(-1, 3).T
        rounds[packet], answered[packet] = outcome
        roster, has_chunk = self._config.roster, np.array(self._has_chunk, np.bool_)
        sizes = len(roster.satellites), len(roster.provider_nodes)
        return Journeys(stops, links, in_s, out_s, has_chunk, rounds, answered, *sizes)


class _LoggingWorld(RecordingWorld):
    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        config = self.configs["emulator"]
        self.now_s = START_S - START_S % config.settings.mix.key_epoch_s - _BEFORE_NEW_KEYS_S
        nodes = {name: self.configs[name].member.first_node for name in self.names("provider")}
        self.log = _Log(config, self, nodes)

    def _new_core(self, config: Config, scheduler: Scheduler, rng: Random) -> Core:
        core = super()._new_core(config, scheduler, rng)
        scheduler.witness = self.log
        return core


class JourneySimulation(Simulation):
    """For provider routing. It begins shortly before a key epoch does, so that even a short run has
    a change of routes, keys and mixes in it."""

    _new_world = _LoggingWorld
    _world: _LoggingWorld

    def __init__(
        self, out: AnyPath, settings: Settings, users: Sequence[str], providers: int, seed: int = 0
    ) -> None:
        super().__init__(out, settings, users=users, providers=providers, seed=seed, links=())

    def journeys(self) -> Journeys:
        """So far. Those that began while the network was starting have negative times."""
        return self._world.log.journeys(self._world.zero_s)
