"""Resends, detours and policing, on real daemons over OneWeb."""

import statistics
import time
from collections import Counter
from collections.abc import Iterable
from random import Random
from typing import NamedTuple

import anyio
import msgspec

from benchmarks.live import new_testbed, oneweb, running, totals
from orbitmix.client import Client
from orbitmix.deploy.testbed import Daemon, Testbed
from orbitmix.orbits import Topology
from orbitmix.protocol import FAULTS, STATUS, Fault, FaultChange, FaultOrder, Nothing
from orbitmix.settings import read_config_file, to_toml
from orbitmix.settings.constellation import load_constellation

TARGETS = {
    "packets_a_message_at_5": ("<=", 1.5),
    "delay_p99_ratio_at_5": ("<=", 1.5),
    "reroute_loss": ("<=", 0.05),
    "flood_loss": ("<=", 0.01),
}

MESSAGES, MESSAGES_PER_S = 240, 6
WARM_UP_S = 12  # Until the providers have measured the loss.
CUTS, CUT_S = 20, 20
FLOOD_FACTOR, FLOOD_S, FLOOD_RATE = 20, 35, 10
FLOOD_SETTINGS = [
    f"traffic.rate={FLOOD_RATE}",
    "traffic.loop_share=0.9",
    "links.bandwidth_mbps=0.5",  # Five times a provider's rate.
    "mix.loop_rate=0",
]
# Spread over the sky, a flood congests nothing. So this one keeps to the shortest paths.
FLOODER = {
    "traffic": {"rate": FLOOD_FACTOR * FLOOD_RATE, "strict": False, "loop_share": 0.01},
    "paths": {"strategy": "shortest"},
}


class _Cost(NamedTuple):
    chunks: float
    polls: float
    """Requests for a receipt. A chunk that went in a one-way slot needs one, loss or no loss."""
    p99_s: float
    datagrams_a_frame: float


def run() -> dict[str, float]:
    with new_testbed(oneweb(), []) as testbed, running(testbed):
        plain = _messages(testbed)
        reroute_loss, rerouted = _hidden_cuts(testbed)
    with new_testbed(oneweb(), ["links.loss=0.05"]) as testbed, running(testbed):
        lossy = _messages(testbed)
    flood_loss, factor, admitted = _flood()
    return {
        "packets_a_message_at_5": lossy.chunks,
        "with_polls_a_message_at_5": lossy.chunks + lossy.polls,
        "with_polls_a_message_at_0": plain.chunks + plain.polls,
        "delay_p99_ratio_at_5": lossy.p99_s / plain.p99_s,
        "delay_p99_at_5_s": lossy.p99_s,
        "datagrams_a_frame_at_5": lossy.datagrams_a_frame,
        "datagrams_a_frame_at_0": plain.datagrams_a_frame,
        "reroute_loss": reroute_loss,
        "reroute_packets": rerouted,
        "flood_loss": flood_loss,
        "flood_factor": factor,
        "flood_admitted_factor": admitted,
        "flood_loss_unpoliced": _flood("links.police=false")[0],
    }


def _messages(testbed: Testbed) -> _Cost:
    time.sleep(WARM_UP_S)
    before = Counter(totals(testbed))
    delays_s = anyio.run(_exchange, testbed, backend="trio")
    while totals(testbed).get("provider.messages_delivered", 0) < MESSAGES:
        time.sleep(1)  # What it takes to confirm the last ones counts too.
    grown = Counter(totals(testbed)) - before
    return _Cost(
        grown["chunks_sent"] / MESSAGES,
        grown["polls_sent"] / MESSAGES,
        statistics.quantiles(delays_s, n=100, method="inclusive")[98],
        1 + (grown["link_resent"] + grown["link_acks_sent"]) / grown["link_sent"],
    )


async def _exchange(testbed: Testbed) -> list[float]:
    sent_s, delays_s = {}, []

    async def read(client: Client) -> None:
        for _ in range(MESSAGES // 2):
            message = await client.receive()
            delays_s.append(time.monotonic() - sent_s[message.text])

    async with Client(testbed.home("alice")) as alice, Client(testbed.home("bob")) as bob:
        with anyio.fail_after(MESSAGES / MESSAGES_PER_S + 120):
            async with anyio.create_task_group() as readers:
                readers.start_soon(read, alice)
                readers.start_soon(read, bob)
                start_s = anyio.current_time()
                for number in range(MESSAGES):
                    await anyio.sleep_until(start_s + number / MESSAGES_PER_S)
                    writer, recipient = (alice, "bob") if number % 2 else (bob, "alice")
                    text = str(number).ljust(100, ".")
                    sent_s[text] = time.monotonic()
                    await writer.send(recipient, text)
    return delays_s


def _hidden_cuts(testbed: Testbed) -> tuple[float, int]:
    """Every packet dropped anywhere, for any reason, is blamed on the cuts."""
    topology = Topology(load_constellation(testbed.settings, testbed.folder))
    links = topology.at(topology.constellation.start_s).pairs.tolist()
    cuts = [Fault(link=tuple(link), hidden=True) for link in Random(0).sample(links, CUTS)]
    before = Counter(totals(testbed))
    with testbed.operator() as operator:
        order = FaultOrder(bytes(16), [FaultChange("cut", fault) for fault in cuts])
        operator.call(testbed.daemons[0].peer, FAULTS, order)
    time.sleep(CUT_S)
    grown = Counter(totals(testbed)) - before
    lost = sum(count for name, count in grown.items() if name.startswith("dropped_"))
    met = grown["rerouted"] + grown["dropped_link_down"]
    return lost / met, met


def _flood(*assignments: str) -> tuple[float, float, float]:
    """The others' loops lost; and what the flooder sent and got in, as multiples of its rate."""
    with new_testbed(oneweb(), [*FLOOD_SETTINGS, *assignments]) as testbed:
        *others, flooder = (each for each in testbed.daemons if each.role == "provider")
        own = read_config_file(flooder.config)
        flooder.config.write_text(to_toml(msgspec.structs.replace(own, settings=FLOODER)))
        with running(testbed):
            time.sleep(5)
            mixnodes = [each for each in testbed.daemons if each.role == "mixnode"]
            groups = others, [flooder], mixnodes
            before, began_s = [_counters(testbed, each) for each in groups], time.monotonic()
            time.sleep(FLOOD_S)
            victims, flood, satellites = (
                _counters(testbed, each) - then for each, then in zip(groups, before, strict=True)
            )
            due = FLOOD_RATE * (time.monotonic() - began_s)
    return (
        victims["loops_lost"] / (victims["loops_lost"] + victims["loops_returned"]),
        flood["packets_sent"] / due,
        (flood["link_sent"] - satellites["dropped_over_rate"]) / due,
    )


def _counters(testbed: Testbed, daemons: Iterable[Daemon]) -> Counter[str]:
    with testbed.operator() as operator:
        statuses = [operator.call(each.peer, STATUS, Nothing(), patience_s=30) for each in daemons]
    return sum((Counter(status.counters) for status in statuses), Counter())
