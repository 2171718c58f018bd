"""A small world whose mixnodes may have a fast path."""

from collections import Counter

from orbitmix.daemon import timing_for
from orbitmix.packet import switch
from orbitmix.simulation._world import World
from orbitmix.transport import Timing
from tests.testbeds import TINY, make_testbed

LIGHT = "traffic.rate=8", "client.exchange_rate=0.5", "mix.key_epoch_s=10", "routing.epoch_s=10"
BUSY = "testbed.busy=true"


def only_mixnodes_differ(configs):
    return timing_for(configs) if configs[0].own.role == "mixnode" else Timing()


def start(folder, *assignments):
    testbed = make_testbed(folder, *LIGHT, *assignments, constellation=TINY, users=("alice",))
    return World(testbed, timing=only_mixnodes_differ)


def counters(world):
    return {name: +Counter(world[name].scheduler.counters) for name in world.names("mixnode")}


def in_python(monkeypatch):
    """Counts the frames that reach mixnodes' Python from now on, which first looks at a label."""
    seen = Counter()
    monkeypatch.setattr(
        "orbitmix.mixnode._core.switch", lambda *what: (seen.update(["all"]), switch(*what))[1]
    )
    return seen


def lingering(mixnode):
    """The tables that still hold a frame, or the times that would tell where it went."""
    tables = mixnode.fast_path.tables
    names = "frames", "held", "to_mix_frames", "to_mix", "left_frames", "left"
    return [name for name in names if getattr(tables, name).view("u1").any()]


def one_link(world):
    """A link between the two mixnodes: its near end, its far end, and their addresses' ports."""
    near, far = (world[name]._links._links for name in world.names("mixnode"))
    name = next(name for name in near if (name & 0xFFFF) << 16 | name >> 16 in far)
    return near[name], far[(name & 0xFFFF) << 16 | name >> 16]
