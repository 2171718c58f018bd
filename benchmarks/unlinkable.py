"""What hiding who talks to whom costs, and whether it works: OneWeb, default settings.

`designs` measures chains and rounds. For the speed of Poisson mixing, here, the daemons' own cores
run with real packets on the virtual clock. Only the sender's and the recipient's providers draw
slots of their own. The others park and answer as always, and their own slots could change nothing
for the pair, since an answer waits for no slot.
"""

import contextlib
import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from random import Random
from unittest import mock

from benchmarks import designs, linking
from benchmarks.designs import LONG_BYTES, PROVIDERS
from benchmarks.live import oneweb
from orbitmix.delivery import Sender
from orbitmix.discovery.finder import _Shard
from orbitmix.protocol import DOCUMENTS
from orbitmix.simulation._world import World
from orbitmix.transport import Scheduler
from tests.testbeds import make_testbed

TARGETS = {
    "linking_auc": ("<=", 0.55),
    "chunks_until_linked": (">=", 1000),
    "known_packet_named": ("<=", 0.025),
    "poisson_throughput_ratio": (">=", 0.25),
    "poisson_short_message_s": ("<=", 5),
    "strict_throughput_ratio": (">=", 0.25),
    "strict_short_message_s": ("<=", 5),
}

_HOUSEKEEPING_S = 20
WARM_UP_S = 70  # Until loops have measured the loss.


def run() -> dict[str, float]:
    strict, loose = long_message_s(PROVIDERS), long_message_s(PROVIDERS, "traffic.strict=false")
    return (
        linking.figures()
        | designs.figures(loose[0])
        | {
            "poisson_throughput_ratio": loose[0] / strict[0],
            "poisson_bytes_per_s": LONG_BYTES / strict[0],
            "loose_bytes_per_s": LONG_BYTES / loose[0],
            "poisson_send_to_receive_ratio": loose[1] / strict[1],
            "poisson_short_message_s": short_message_s(PROVIDERS, recipients=8, count=160),
            "two_providers_short_message_s": short_message_s(2, recipients=1, count=60),
        }
    )


def long_message_s(providers: int, *assignments: str) -> tuple[float, float]:
    """Seconds from the first chunk to the far provider's disk, and from `send` to `receive`."""
    data = os.urandom(LONG_BYTES)
    with _network(providers, 1, 2, *assignments) as world:
        sent_s = world.now_s
        world.send("alice", "user1", data)
        world.run_until(lambda: world.total("chunks_sent"), 300)  # The upload is still going on.
        begun_s = world.now_s
        world.run_until(lambda: world.total("messages_stored"), 3600, step_s=1)
        stored_s = world.now_s
        if world.receive("user1", within_s=300)[0].data != data:
            raise RuntimeError("the message arrived altered")
        return stored_s - begun_s, world.now_s - sent_s


def short_message_s(providers: int, recipients: int, count: int) -> float:
    """The median for 100 bytes. Recipients take turns, so that messages seldom share a wait."""
    rng, sent_s, delays_s = Random(0), {}, []
    gap_s = max(2.0, providers / 4 / recipients)
    with _network(providers, recipients, 1) as world:
        next_s = world.now_s
        while len(delays_s) < count:
            if world.now_s >= next_s and len(sent_s) < count:
                recipient = f"user{len(sent_s) % recipients + 1}"
                sent_s[world.send("alice", recipient, bytes(100)).hex()] = world.now_s
                next_s += rng.uniform(0.5, 1.5) * gap_s
            world.run(0.05)
            for number in range(1, recipients + 1):
                delays_s += [world.now_s - sent_s[each.id] for each in world.read(f"user{number}")]
    return statistics.median(delays_s)


@contextlib.contextmanager
def _network(providers: int, recipients: int, active: int, *assignments: str) -> Iterator[World]:
    """Each user is at a provider of their own. The first `active` providers draw slots."""
    users = ["alice", *(f"user{number + 1}" for number in range(recipients))]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        settings = "limits.replay_tags=500000", *assignments
        testbed = make_testbed(
            Path(folder), *settings, constellation=oneweb(), users=users, providers=providers
        )
        drawing = testbed.roster.provider_nodes[:active]
        for owner, name, home in [
            (Sender, "_tick", lambda sender: sender._home),
            (_Shard, "_catch_up", lambda shard: shard._finder.home),
        ]:
            only = _only_if(getattr(owner, name), lambda self, home=home: home(self) in drawing)
            stack.enter_context(mock.patch.object(owner, name, only))
        # The disk takes no virtual time, but with a thousand providers much real time.
        stack.enter_context(mock.patch("os.fsync", lambda descriptor: None))
        stack.enter_context(mock.patch("orbitmix.daemon._core.scrub", lambda folder: True))
        world = stack.enter_context(_World(testbed, drawing))
        world.run(WARM_UP_S)
        yield world


class _World(World):
    """To save time, providers that only look on fetch no documents and seldom tidy up."""

    def __init__(self, testbed, drawing):
        self._drawing = drawing
        super().__init__(testbed)

    def start(self, name):
        config, every = self.configs[name], Scheduler.every
        looks_on = config.own.role == "provider" and config.member.first_node not in self._drawing

        def seldom(scheduler, period_s, action):
            if not looks_on:
                every(scheduler, period_s, action)
            elif getattr(getattr(action, "__self__", None), "_method", None) is not DOCUMENTS:
                every(scheduler, max(period_s, _HOUSEKEEPING_S), action)

        with mock.patch.object(Scheduler, "every", seldom):
            super().start(name)


def _only_if(method, condition):
    return lambda self, *given: method(self, *given) if condition(self) else None
