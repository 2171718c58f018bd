"""The daemons' real cores on a virtual clock and an in-memory network, with seeded faults."""

import dataclasses
import heapq
import itertools
import math
import shutil
from pathlib import Path
from random import Random
from unittest import mock

from orbitmix import pir
from orbitmix.client._core import ClientDaemon
from orbitmix.client._correspondence import Correspondence
from orbitmix.client._store import Store
from orbitmix.daemon import Writer, timing_for
from orbitmix.deploy._create import create_testbed
from orbitmix.directory._core import Directory
from orbitmix.emulator._core import Emulator
from orbitmix.errors import PeerError
from orbitmix.mixnode._core import Mixnode
from orbitmix.protocol import FAULTS, FaultOrder
from orbitmix.provider._core import Provider
from orbitmix.settings import Secrets, load_config, make_settings, parse_assignments
from orbitmix.transport import CallError, Endpoint, Scheduler

START_S = 1_800_000_000.0
SMALL = "walker:70:48/6/1@5000"
"""Few satellites, high enough that every site always sees several."""
TINY = "walker:70:16/4/1@15000"
"""A third as many links to key, for tests that need no choice of paths."""
LATENCY_S = 0.0002
JOB_S = 0.005
BUFFER_S = 1.0
DRAW_SECRET = bytes.fromhex(Path(__file__).with_name("draw_key.hex").read_text())
"""RSA keys cannot be made from a seed. This one protects nothing."""


class PlainPirClient:
    """Asks in the clear. For tests of everything but PIR, where it would take most of the time."""

    public_keys = b"plain"

    def query(self, layout, block):
        return block.to_bytes(4)

    def decode(self, layout, block, reply):
        return reply


class PlainPirServer:
    def __init__(self, workers, max_keys):
        self.tables = {}

    def load(self, table, layout, data):
        self.tables[table] = (layout, data)

    def unload(self, table):
        self.tables.pop(table, None)

    def add_keys(self, key_id, public_keys):
        pass

    def remove_keys(self, key_id):
        pass

    def answer(self, table, key_id, query):
        if table not in self.tables:
            raise PeerError("unknown_table")
        layout, data = self.tables[table]
        start = int.from_bytes(query[:4]) * layout.block_bytes
        return data[start : start + layout.block_bytes].ljust(layout.block_bytes, b"\0")


def make_testbed(folder, *assignments, constellation=SMALL, users=("alice", "bob"), providers=None):
    settings = make_settings(
        {"constellation": {"source": constellation}}, parse_assignments(assignments)
    )
    # Which satellites mix follows from the directory's key, so keys are seeded too.
    with (
        mock.patch("os.urandom", Random(0).randbytes),
        mock.patch("orbitmix.deploy._create.new_draw_secret", lambda: DRAW_SECRET),
    ):
        return create_testbed(
            folder, settings, users, providers, reserve=lambda folder, count: 10_000
        )


@dataclasses.dataclass
class Process:
    name: str
    scheduler: Scheduler
    core: object
    skew_s: float
    fast_path: object = None
    wake_s: float = math.inf


class World:
    """`tap(time_s, from_port, to_port, data)` sees each datagram, and returns False to drop it."""

    def __init__(
        self, testbed, seed=0, *, real_pir=False, skews_s=None, start_s=START_S, timing=timing_for
    ):
        self.testbed = testbed
        self._timing_for = timing
        self.rng = Random(seed)
        self.now_s = start_s
        self.loss = self.duplication = self.jitter_s = 0.0
        self.write_s = JOB_S
        """How long a write to disk takes."""
        self.datagram_cpu_s = 0.0
        """How long the one processor, which all daemons share, takes to read a datagram."""
        self.spare_time = True
        """Whether daemons get round to their idle tasks."""
        self.cut_off = set()
        self.taps = []
        self.real_pir = real_pir
        self.skews_s = skews_s or {}
        self.configs = {d.name: load_config(d.config, d.role) for d in testbed.daemons}
        self.processes = {}
        self._owners = {}
        self._events = []
        self._order = itertools.count()
        self._users = {}
        for name in self.configs:
            self.start(name)

    @classmethod
    def copy_of(cls, testbed, folder, seed=0, **options):
        shutil.copytree(testbed.folder, folder)
        return cls(type(testbed)(Path(folder)), seed, **options)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for name in list(self.processes):
            self.kill(name)
        for store, _ in self._users.values():
            store.close()

    def __getitem__(self, name):
        return self.processes[name].core

    def names(self, role):
        return [name for name, config in self.configs.items() if config.own.role == role]

    def total(self, counter, role=None):
        """A counter's sum over the running daemons."""
        names = self.names(role) if role else self.configs
        return sum(
            self[name].scheduler.counters[counter] for name in names if name in self.processes
        )

    # Daemons.

    def start(self, name):
        config, skew_s = self.configs[name], self.skews_s.get(name, 0.0)
        scheduler = Scheduler(
            self.now_s + skew_s, config.settings.limits.queue_packets, self._timing_for([config])
        )
        client = pir.Client if self.real_pir else PlainPirClient
        server = pir.Server if self.real_pir else PlainPirServer
        kind, *extra = {
            "emulator": (Emulator,),
            "mixnode": (Mixnode,),
            "directory": (Directory, server),
            "provider": (Provider, client),
            "client": (ClientDaemon, client),
        }[config.own.role]
        core = kind(config, scheduler, Random(self.rng.getrandbits(64)), *extra)
        self._attach(Process(name, scheduler, core, skew_s, core.fast_path))

    def kill(self, name):
        """As by `kill -9`: closing only frees files, and the emulator is not even told."""
        process = self.processes.pop(name)
        if name in self.configs and not isinstance(process.core, Emulator):
            process.core.close()
        for port in process.scheduler.ports:
            del self._owners[port]

    def restart(self, name):
        self.kill(name)
        self.start(name)

    def set_clock(self, name, skew_s):
        """Steps a daemon's clock. As in the real shell, its core is closed and another starts."""
        if isinstance(self[name], Emulator):
            self[name].close()
        self.skews_s[name] = skew_s
        self.restart(name)

    def _attach(self, process):
        self.processes[process.name] = process
        self._owners |= dict.fromkeys(process.scheduler.ports, process)
        self._settle(process)

    def call(self, peer, method, request, secret=None):
        """Calls a daemon, as the operator unless a secret is given."""
        secret = secret or Secrets.read(self.testbed.folder / "operator.key").control
        scheduler, results = Scheduler(self.now_s), []
        Endpoint(scheduler, 9, secret).channel(peer).call(method, request, results.append)
        self._attach(Process("caller", scheduler, None, 0.0))
        self.run_until(lambda: results, step_s=0.01)
        self.kill("caller")
        if isinstance(results[0], CallError):
            raise results[0]
        return results[0]

    def fault(self, *changes):
        order = FaultOrder(self.rng.randbytes(16), list(changes))
        return self.call(self.configs["emulator"].member.peer, FAULTS, order)

    # Users.

    def _user(self, name):
        if name not in self._users:
            config = self.configs[name]
            store = Store(config.folder, config.settings.limits)
            self._users[name] = store, Correspondence(config, store)
        return self._users[name]

    def send(self, user, recipient, content, anonymous=False):
        now_s = self.now_s + self.skews_s.get(user, 0.0)
        return self._user(user)[1].queue(recipient, content, None, anonymous, now_s)

    def sent(self, user, message_id):
        return self._user(user)[0].outgoing(message_id)

    def settle(self, user, message_id, within_s=120):
        """Runs until the message is delivered or has failed."""
        self.run_until(lambda: self.sent(user, message_id).state != "queued", within_s)
        return self.sent(user, message_id)

    def read(self, user):
        """The new messages; None for one that cannot be opened."""
        store, correspondence = self._user(user)
        messages = []
        while unread := store.next_unread():
            messages.append(correspondence.open(*unread))
            store.mark_read(unread[0])
        return messages

    def receive(self, user, count=1, within_s=120):
        messages = []
        self.run_until(lambda: messages.extend(self.read(user)) or len(messages) >= count, within_s)
        return messages

    # Time and the network.

    def ready(self, within_s=60):
        self.run_until(lambda: not any(self[name].problems() for name in self.processes), within_s)
        return self

    def run_until(self, condition, within_s=60, step_s=0.25):
        deadline_s = self.now_s + within_s
        while not condition():
            assert self.now_s < deadline_s, f"still not so after {within_s} s"
            self.run(step_s)

    def run(self, seconds):
        end_s, events = self.now_s + seconds, self._events
        while events and max(events[0][0], self.now_s) <= end_s:
            due_s, _, _, action, arguments = heapq.heappop(events)
            self.now_s = max(self.now_s, due_s)
            action(*arguments)
        self.now_s = max(self.now_s, end_s)

    def stall(self, seconds):
        """As on an overloaded machine: nothing happens for a while, and then all that was due."""
        self.now_s += seconds

    def inject(self, port, data, source_port=1, waited_s=0.0):
        """Hands a datagram to a port at once, past the taps."""
        if process := self._owners.get(port):
            scheduler = process.scheduler
            scheduler.now_s = self.now_s + process.skew_s
            if not (process.fast_path and process.fast_path.offer(port, data)):
                source = "127.0.0.1", source_port
                scheduler.receive(port, data, source, scheduler.now_s - waited_s)
            elif scheduler.next_s <= scheduler.now_s:
                scheduler.advance(scheduler.now_s)
            self._settle(process)

    def _arrive(self, arrived_s, port, data, source_port):
        if (waited_s := self.now_s - arrived_s) < BUFFER_S:
            self.now_s += self.datagram_cpu_s
            self.inject(port, data, source_port, waited_s)
        elif port in self._owners:
            self._owners[port].scheduler.counters["dropped_socket_buffer_full"] += 1

    def _at(self, time_s, action, *arguments, rank=""):
        """Daemons that wake at one instant do so by `rank`, whichever asked first."""
        heapq.heappush(self._events, (time_s, rank, next(self._order), action, arguments))

    def _wake(self, process, wake_s):
        if self.processes.get(process.name) is process and process.wake_s == wake_s:
            process.wake_s = math.inf
            process.scheduler.advance(self.now_s + process.skew_s + 1e-6)
            self._settle(process)

    def _work(self, process, job):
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
        self._settle(process)

    def _settle(self, process):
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
            self._at(self.now_s + (self.write_s if writes else JOB_S), self._work, process, job)
        next_s = min(scheduler.next_s, fast_path.next_s) if fast_path else scheduler.next_s
        wake_s = max(next_s - process.skew_s, self.now_s)
        if wake_s < process.wake_s:
            process.wake_s = wake_s
            self._at(wake_s, self._wake, process, wake_s, rank=process.name)

    def _carry(self, sender, port, to_port, data):
        if False in [tap(self.now_s, port, to_port, data) for tap in self.taps]:
            return
        receiver, rng = self._owners.get(to_port), self.rng
        if receiver is not sender:
            apart = receiver and (sender.name in self.cut_off) != (receiver.name in self.cut_off)
            if apart or (self.loss and rng.random() < self.loss):
                return
        for _ in range(2 if self.duplication and rng.random() < self.duplication else 1):
            delay_s = LATENCY_S + (self.jitter_s and rng.uniform(0, self.jitter_s))
            self._at(self.now_s + delay_s, self._arrive, self.now_s + delay_s, to_port, data, port)
