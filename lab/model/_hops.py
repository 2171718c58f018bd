"""Carries packets hop by hop through the daemons' own `Resends` and `Detours`.

This is for links that queue, resend, reroute or fail in bursts. It is far slower than `_links`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from random import Random
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from orbitmix.errors import PeerError
from orbitmix.links import MAX_DETOURS, Detours, Link, LinkModel, Resends
from orbitmix.noise import Session
from orbitmix.settings import LinkSettings, Settings
from orbitmix.transport import Scheduler

from ._trace import Fate
from ._world import Schedule

UNLIMITED_PACKETS = 1 << 60  # A run stands for many machines, so no one queue's limit applies.
_DEEPEST_STACK = 250

Report = Callable[[Fate, float], None]
"""Gets a packet's fate in a segment, and the time. It is not called for one that a link lost."""


def needs_hops(links: LinkSettings) -> bool:
    """False for the paper's links, which lose packets independently and do nothing else."""
    uneven = links.outage_share or links.ground_loss not in (None, links.loss)
    return bool(uneven or links.bandwidth_mbps or links.reroute or (links.retries and links.loss))


class _Frame(NamedTuple):
    ahead: list[int]
    detours: int
    report: Report


class _Unsealed:
    """Stands in for a session's keys: a datagram is its nonce and its content."""

    def seal(self, header: object, nonce: int, content: object) -> object:
        return nonce, content

    def open(self, datagram: object, header_bytes: int) -> object:
        return datagram


class Hops:
    def __init__(
        self, settings: Settings, schedule: Schedule, satellites: int, rng: Random
    ) -> None:
        self.scheduler = Scheduler(0.0, UNLIMITED_PACKETS)
        self._schedule = schedule
        self._satellites = satellites
        self._reroutes = settings.links.reroute
        self._depth = settings.packet.segment_hops or _DEEPEST_STACK
        size, seed = settings.packet.datagram_bytes, rng.getrandbits(62)
        model = LinkModel(settings.links, satellites, size, seed)
        self._resends = Resends(self.scheduler, model, rng.random, 1)
        lower = np.repeat(np.arange(satellites), np.diff(schedule.first))
        self._pairs = np.stack([lower, schedule.neighbour], axis=1)
        self._ends: dict[tuple[int, int], tuple[Link, Session]] = {}
        self._steps: Iterator[int] = count()
        self._next_step()

    @property
    def overhead(self) -> float:
        """Datagrams put on links, for each frame."""
        counters = self.scheduler.counters
        more = counters["link_resent"] + counters["link_acks_sent"]
        return 1 + more / max(1, counters["link_sent"])

    def carry(self, nodes: list[int], leave_s: float, report: Report) -> None:
        """Takes a packet along a segment, from the first of `nodes` to the last."""
        self.scheduler.at(leave_s, partial(self._send, nodes[0], _Frame(nodes[1:], 0, report)))

    def advance(self) -> None:
        """Does the next thing that is due."""
        scheduler = self.scheduler
        scheduler.advance(scheduler.next_s)
        scheduler.arrived_s = scheduler.now_s
        while scheduler.outgoing:
            peer, datagram, (_, node) = scheduler.outgoing.pop(0)
            link, session = self._end(node, peer)
            try:
                frame: object = session.open(datagram, 0, link.listener)
            except PeerError:  # It came twice.
                continue
            if isinstance(frame, _Frame):
                self._send(node, frame._replace(ahead=frame.ahead[1:]))

    def _send(self, node: int, frame: _Frame) -> None:
        now_s = self.scheduler.now_s
        if not frame.ahead:
            frame.report(Fate.ARRIVED, now_s)
        elif self._is_up(node, frame.ahead[0]):
            content: Any = frame
            self._resends.send(*self._end(node, frame.ahead[0]), content, now_s)
        elif frame.detours < MAX_DETOURS and (nodes := self._detour(node, frame.ahead)):
            self._send(node, _Frame(nodes, frame.detours + 1, frame.report))
        else:
            frame.report(Fate.LINK_DOWN, now_s)

    def _detour(self, node: int, ahead: list[int]) -> list[int] | None:
        if not self._reroutes:
            return None
        if node < self._satellites:
            return self._detours.around(node, ahead)
        up = [(delay_s, low) for (low, high), delay_s in self._delays_s.items() if high == node]
        return self._detours.hand_over(min(up)[1], ahead) if up else None

    def _is_up(self, node: int, peer: int) -> bool:
        return (min(node, peer), max(node, peer)) in self._delays_s

    def _end(self, node: int, peer: int) -> tuple[Link, Session]:
        if (node, peer) not in self._ends:
            end: Any = SimpleNamespace(node=node, peer=peer, frame_header=b"")
            keys: Any = _Unsealed()
            link = Link(self.scheduler, end, node, ("", peer), lambda link: None)
            self._resends.attach(link)
            self._follow(link)
            self._ends[node, peer] = link, Session(keys, keys, 0.0)
        return self._ends[node, peer]

    def _follow(self, link: Link) -> None:
        node, peer = link.end.node, link.end.peer
        link.down_since_s = None if self._is_up(node, peer) else self.scheduler.now_s
        link.delay_s = self._delays_s.get((min(node, peer), max(node, peer)), link.delay_s)

    def _next_step(self) -> None:
        step, schedule = next(self._steps), self._schedule
        up = ~np.isnan(schedule.delay_s[step])
        pairs, delays_s = self._pairs[up], schedule.delay_s[step, up].tolist()
        self._delays_s: dict[tuple[int, ...], float] = dict(
            zip(map(tuple, pairs.tolist()), delays_s, strict=True)
        )
        self._detours = Detours(pairs, self._satellites, self._depth, self._is_up)
        for link, _ in self._ends.values():
            self._follow(link)
        if step + 1 < len(schedule.delay_s):
            self.scheduler.at((step + 1) * schedule.step_s, self._next_step)
