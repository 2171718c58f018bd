"""A shell for any number of cores, with a virtual clock and an in-memory network."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

from orbitmix.daemon import Writer
from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.transport import FastPath, Job, Scheduler

LATENCY_S = 0.0002
"""From socket to socket. A link's own delay is spent in the sender, as in a testbed."""
JOB_S = 0.005
_BUFFER_S = 1.0

Tap = Callable[[float, int, int, bytes], bool | None]
"""Sees a datagram's time, two ports and bytes, and returns False to drop it."""


@dataclass(slots=True)
class Process:
    name: str
    scheduler: Scheduler
    core: Any = None
    skew_s: float = 0.0
    fast_path: FastPath | None = None
    wake_s: float = math.inf


class VirtualShell:
    _slack_s = 1e-6  # For the rounding of skewed clocks.

    def __init__(self, rng: Random, start_s: float) -> None:
        self.rng = rng
        self.now_s = start_s
        self.processes: dict[str, Process] = {}
        self._owners: dict[int, Process] = {}
        self._events: list[tuple[float, str, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

        # What tests do to the machine and its network.
        self.loss = self.duplication = self.jitter_s = 0.0
        self.write_s = JOB_S
        """How long a write to disk takes."""
        self.datagram_cpu_s = 0.0
        """How long the one processor, which all daemons share, takes to read a datagram."""
        self.spare_time = True
        """Whether daemons get round to their idle tasks."""
        self.cut_off: set[str] = set()
        self.taps: list[Tap] = []

    def attach(self, process: Process) -> None:
        self.processes[process.name] = process
        self._owners |= dict.fromkeys(process.scheduler.ports, process)
        self.attend(process)

    def detach(self, name: str) -> None:
        for port in self.processes.pop(name).scheduler.ports:
            del self._owners[port]

    def at(self, time_s: float, action: Callable[..., None], *given: Any, rank: str = "") -> None:
        """Daemons that wake at one instant do so by `rank`, whichever asked first."""
        heapq.heappush(self._events, (time_s, rank, next(self._order), action, given))

    def run(self, seconds: float) -> None:
        self.run_to(self.now_s + seconds)

    def run_to(self, end_s: float) -> None:
        events = self._events
        while events and max(events[0][0], self.now_s) <= end_s:
            due_s, _, _, action, given = heapq.heappop(events)
            self.now_s = max(self.now_s, due_s)
            action(*given)
        self.now_s = max(self.now_s, end_s)

    def run_until(
        self, condition: Callable[[], object], within_s: float = 60, step_s: float = 0.25
    ) -> None:
        deadline_s = self.now_s + within_s
        while not condition():
            if self.now_s >= deadline_s:
                raise OrbitmixError(f"still not so after {within_s} s")
            self.run(step_s)

    def stall(self, seconds: float) -> None:
        """As on an overloaded machine: nothing happens for a while, and then all that was due."""
        self.now_s += seconds

    def inject(self, port: int, data: bytes, source_port: int = 1, waited_s: float = 0.0) -> None:
        """Hands a datagram to a port at once, past the taps."""
        if process := self._owners.get(port):
            scheduler = process.scheduler
            scheduler.now_s = self.now_s + process.skew_s
            if not (process.fast_path and process.fast_path.offer(port, data)):
                source = "127.0.0.1", source_port
                scheduler.receive(port, data, source, scheduler.now_s - waited_s)
            elif scheduler.next_s <= scheduler.now_s:
                scheduler.advance(scheduler.now_s)
            self.attend(process)

    def _arrive(self, arrived_s: float, port: int, data: bytes, source_port: int) -> None:
        if (waited_s := self.now_s - arrived_s) < _BUFFER_S:
            self.now_s += self.datagram_cpu_s
            self.inject(port, data, source_port, waited_s)
        elif port in self._owners:
            self._owners[port].scheduler.counters["dropped_socket_buffer_full"] += 1

    def _wake(self, process: Process, wake_s: float) -> None:
        if self.processes.get(process.name) is process and process.wake_s == wake_s:
            process.wake_s = math.inf
            process.scheduler.advance(self.now_s + process.skew_s + self._slack_s)
            self.attend(process)

    def _work(self, process: Process, job: Job) -> None:
        if self.processes.get(process.name) is not process:
            return
        try:
            result = job.work()
        except Exception as error:
            result = error
        process.scheduler.now_s = self.now_s + process.skew_s
        try:
            job.done(result)
        except PeerError as error:
            process.scheduler.drop(error.reason)
        self.attend(process)

    def attend(self, process: Process) -> None:
        """Does what the core has left in its scheduler."""
        scheduler = process.scheduler
        while self.spare_time and scheduler.idle_tasks:
            scheduler.idle_tasks.popleft()()
        outgoing, scheduler.outgoing = scheduler.outgoing, []
        if fast_path := process.fast_path:
            outgoing += fast_path.departures()
        for port, data, (_, to_port) in outgoing:
            self._carry(process, port, to_port, data)
        while scheduler.jobs:
            job = scheduler.jobs.pop(0)
            writes = isinstance(getattr(job.done, "__self__", None), Writer)
            self.at(self.now_s + (self.write_s if writes else JOB_S), self._work, process, job)
        next_s = min(scheduler.next_s, fast_path.next_s) if fast_path else scheduler.next_s
        wake_s = max(next_s - process.skew_s, self.now_s)
        if wake_s < process.wake_s:
            process.wake_s = wake_s
            self.at(wake_s, self._wake, process, wake_s, rank=process.name)

    def _carry(self, sender: Process, port: int, to_port: int, data: bytes) -> None:
        if False in [tap(self.now_s, port, to_port, data) for tap in self.taps]:
            return
        receiver, rng = self._owners.get(to_port), self.rng
        if receiver is not sender:
            apart = receiver and (sender.name in self.cut_off) != (receiver.name in self.cut_off)
            if apart or (self.loss and rng.random() < self.loss):
                return
        for _ in range(2 if self.duplication and rng.random() < self.duplication else 1):
            delay_s = LATENCY_S + (self.jitter_s and rng.uniform(0, self.jitter_s))
            self.at(self.now_s + delay_s, self._arrive, self.now_s + delay_s, to_port, data, port)
