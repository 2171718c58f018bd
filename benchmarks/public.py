"""The dedicated cover that public traffic saves, and what it costs messages.

The daemons' own cores run with real packets on the virtual clock, at the default settings. Every
provider is offered the same Poisson stream of datagrams for the others. Cover is counted while no
message travels, and then one long message is timed under the same load.
"""

import os
import statistics
import tempfile
from pathlib import Path
from unittest import mock

from orbitmix.simulation._world import World
from tests.anonymity.public import Operator, open_everywhere
from tests.testbeds import SMALL, make_testbed

TARGETS: dict[str, tuple[str, float]] = {}

PROVIDERS = 4
RATES = (2, 4, 7, 16)
"""Datagrams a second at each provider. Its share of the slots has room for 8.5."""
_WARM_UP_S = 20
_DRAIN_S = 15
_COUNTED = "cover_sent", "loops_sent", "packets_sent"


def run(seconds: float = 100, message_bytes: int = 150_000) -> dict[str, float]:
    without = _measure(0, seconds, message_bytes)
    figures = {f"public_0_{name}": value for name, value in without.items()}
    for rate in RATES:
        measured = _measure(rate, seconds, message_bytes)
        measured["cover_saved"] = 1 - measured["cover_per_s"] / without["cover_per_s"]
        measured["message_ratio"] = measured["message_bytes_per_s"] / without["message_bytes_per_s"]
        figures |= {f"public_{rate}_{name}": value for name, value in measured.items()}
    return figures


def _measure(rate: float, seconds: float, message_bytes: int) -> dict[str, float]:
    # The disk takes no virtual time.
    with tempfile.TemporaryDirectory() as folder, mock.patch("os.fsync", lambda descriptor: None):
        testbed = make_testbed(Path(folder), constellation=SMALL, providers=PROVIDERS)
        with World(open_everywhere(testbed) if rate else testbed) as world:
            operator = Operator(world.ready())
            world.run(_WARM_UP_S)
            figures = _idle(world, operator, rate, seconds)
            return figures | {"message_bytes_per_s": _message(world, operator, rate, message_bytes)}


def _idle(world: World, operator: Operator, rate: float, seconds: float) -> dict[str, float]:
    before = [world.total(counter, "provider") for counter in _COUNTED]
    _run_loaded(world, operator, rate, seconds)
    cover, loops, packets = (
        (world.total(counter, "provider") - earlier) / PROVIDERS / seconds
        for counter, earlier in zip(_COUNTED, before, strict=True)
    )
    figures = {"cover_per_s": cover + loops, "packets_per_s": packets}
    if rate:
        world.run(_DRAIN_S)
        delays_s = operator.delays_s()
        figures["loss"] = 1 - len(delays_s) / len(operator.sent_s)
        figures["median_delay_s"] = statistics.median(delays_s)
        figures["p95_delay_s"] = statistics.quantiles(delays_s, n=20)[-1]
    return figures


def _message(world: World, operator: Operator, rate: float, size: int) -> float:
    """Bytes a second from `send` until the recipient's provider has stored it."""
    data, sent_s = os.urandom(size), world.now_s
    world.send("alice", "bob", data)
    while not world.total("messages_stored"):
        if world.now_s > sent_s + world["alice"].settings.delivery.deadline_s:
            raise RuntimeError("the message did not arrive")
        _run_loaded(world, operator, rate, 0.5)
    took_s = world.now_s - sent_s
    if world.receive("bob")[0].data != data:
        raise RuntimeError("the message arrived altered")
    return size / took_s


def _run_loaded(world: World, operator: Operator, rate: float, seconds: float) -> None:
    if rate:
        operator.load(rate, seconds)
    world.run(seconds)
