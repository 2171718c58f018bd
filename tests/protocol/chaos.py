"""One seeded run of the whole protocol under every kind of fault at once."""

from random import Random

from orbitmix.discovery import REFUSALS
from orbitmix.protocol import Fault, FaultChange
from orbitmix.simulation._world import World
from tests.testbeds import make_testbed

QUICK = (
    "routing.epoch_s=20",
    "mix.key_epoch_s=30",
    "traffic.rate=8",
    "client.exchange_rate=2",
    "mix.loop_rate=0.5",
)
VARIANTS = [
    ("testbed.busy=true",),
    ("links.loss=0.05",),
    (
        "links.loss=0.03",
        "links.retries=0",
        "fec.n=3",
        "fec.k=2",
        "pir.shards=2",
        "traffic.strict=false",
    ),
    ("links.loss=0.02", "links.retries=0", "client.routing=client"),
    (
        "links.loss=0.1",
        "links.retries=1",
        "routing.mode=snapshot",
        "time.speed=5",
        "traffic.cover=false",
    ),
    ("links.loss=0.02", "directory.authorities=3", "testbed.busy=true"),
]
TROUBLE_S = 25.0
SIZES = (0, 10, 500, 1500, 4000)


def make_variants(folder, *assignments):
    return [
        make_testbed(folder / str(at), *QUICK, *each, *assignments)
        for at, each in enumerate(VARIANTS)
    ]


def run_seed(testbeds, folder, seed, sizes=SIZES):
    """Checks that every message arrives once and unaltered, and that nobody accuses the directory.

    Gives the times of all datagrams.
    """
    rng, testbed = Random(seed), testbeds[seed % len(testbeds)]
    skews_s = {
        daemon.name: rng.choice([-2.5, 2.5, rng.uniform(-2.5, 2.5)]) for daemon in testbed.daemons
    }
    with World.copy_of(testbed, folder, seed, skews_s=skews_s, plain=seed % 3 > 0) as world:
        trace = []
        world.taps.append(
            lambda time_s, source, target, data: trace.append((time_s, source, target))
        )
        world.loss, world.duplication = rng.uniform(0, 0.08), rng.uniform(0, 0.1)
        world.jitter_s = rng.choice([0.0, 0.002, 0.05])
        accusations = watch_for_accusations(world)
        sent = {"alice": {}, "bob": {}}
        end_s = world.now_s + TROUBLE_S
        while world.now_s < end_s:
            world.run(rng.expovariate(1.0))
            _misbehave(world, rng, sent, sizes)
        world.cut_off = set()
        for name in sorted(world.configs):
            if name not in world.processes:
                world.start(name)
        for user, messages in sent.items():
            for message_id in messages:
                assert world.settle(user, message_id, 900).state == "delivered", f"seed {seed}"
        for user, other in ("alice", "bob"), ("bob", "alice"):
            got = world.receive(other, len(sent[user]))
            world.run(2)
            got += world.read(other)
            expected = sorted((key.hex(), user, data) for key, data in sent[user].items())
            assert sorted((m.id, m.sender, m.data) for m in got) == expected, f"seed {seed}"
        assert not accusations, f"seed {seed}: {accusations}"
        return trace


def watch_for_accusations(world):
    """Gathers the alarms about the directory and the drops for cheating, four times a second."""
    found = set()

    def look():
        world.at(world.now_s + 0.25, look)
        for name, process in world.processes.items():
            epochs, counters = epochs_of(process.core), process.scheduler.counters
            found.update((name, alarm) for alarm in (epochs.alarms() if epochs else ()))
            found.update((name, reason) for reason in REFUSALS if counters[f"dropped_{reason}"])

    look()
    return found


def epochs_of(core):
    match core and core.config.own.role:
        case "provider":
            return core._routes.epochs
        case "mixnode":
            return core._mixing._cover.epochs
        case "client":
            return core._routing and core._routing.routes.epochs
    return None


def _misbehave(world, rng, sent, sizes):
    name = rng.choice(sorted(world.configs))
    match rng.choices(
        ["send", "restart", "toggle", "partition", "heal", "fault"], [4, 3, 2, 1, 2, 1]
    )[0]:
        case "send":
            user, other = rng.sample(["alice", "bob"], 2)
            data = rng.randbytes(rng.choice(sizes))
            sent[user][world.send(user, other, data)] = data
        case "restart" if name in world.processes:
            world.restart(name)
        case "toggle":
            world.kill(name) if name in world.processes else world.start(name)
        case "partition":
            world.cut_off = set(rng.sample(sorted(world.configs), rng.randint(1, 4)))
        case "heal":
            world.cut_off = set()
        case "fault" if "emulator" in world.processes and "emulator" not in world.cut_off:
            world.fault(
                FaultChange("cut", Fault(satellite=rng.randrange(48)), 0, rng.uniform(1, 20))
            )
