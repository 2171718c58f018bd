"""Turns a run's trace into figures. docs/reference/lab.md defines each of them."""

import math

import numpy as np

from ._arrays import Floats, Ints, Mask
from ._draws import Stream, generator
from ._entropy import pool_entropy_bits, sender_entropy_bits
from ._links import path_survival
from ._observer import Observer
from ._own_observer import Observed, own_scores
from ._scenario import Scenario
from ._trace import Fate, Simulation, Visits
from ._traffic import Kind, epoch_numbers

MEASURES = {
    "pool_entropy_bits": "Pool entropy, eq. (1) (bits)",
    "sender_entropy_bits": "Sender entropy, end to end (bits)",
    "pool_entropy_lost": "Pool entropy lost",
    "sender_entropy_lost": "Sender entropy lost",
    "path_anonymity": "Path anonymity",
    "path_anonymity_model": "Path anonymity, eq. (3) and (4)",
    "max_path_entropy_bits": "Greatest path entropy, eq. (2) (bits)",
    "delay_s": "Mean end-to-end delay (s)",
    "delay_p95_s": "95th percentile of delay (s)",
    "links": "Links on a path",
    "links_p99": "99th percentile of links on a path",
    "mixes": "Mixes on a path",
    "polar_visit_ratio": "Paths over a polar satellite, against another",
    "packet_loss": "Packet loss",
    "stale_loss": "Packets lost at a link that was down",
    "no_path": "Packets with no path",
    "message_delay_s": "Mean message delay (s)",
    "message_loss": "Message loss",
    "message_loss_binomial": "Message loss by the binomial formula",
    "chunk_overhead": "Chunks sent for each delivered",
    "datagram_overhead": "Datagrams a link for each chunk delivered",
    "packet_overhead": "Packets sent for each chunk delivered",
    "loop_delay_s": "Mean round trip of a loop (s)",
    "loop_loss": "Loops lost",
    "linked_by_timing": "Senders named from timing",
    "linked_by_direction": "Senders named from timing and direction",
    "linked_by_chance": "Senders named by chance",
}
"""Each measure's name, and its label on an axis."""

POLAR_DEG = 70
_SENDER_SAMPLE = 10_000  # More would only cost time: runs differ by far more than this errs.


def max_path_entropy_bits(nodes: int, length: int) -> float:
    """Equation (2): the entropy of an even choice among all orders of `length` different nodes."""
    return math.log2(math.perm(nodes, length)) if length <= nodes else math.nan


def path_anonymity(nodes: int, corrupt: int, length: int) -> float:
    """Equations (3) and (4): what is left of the entropy of equation (2), as a share of it."""
    share = corrupt / nodes
    expected = sum(
        count * math.comb(length, count) * share**count * (1 - share) ** (length - count)
        for count in range(1, length + 1)
    )
    return 1 - expected / length


def measure(scenario: Scenario, run: int, outcome: Simulation) -> dict[str, float]:
    """The measures of one run, NaN where there was nothing to measure."""
    trace, written_s = outcome.trace, outcome.written_s
    kind, seconds = trace.traffic.kind, scenario.lab.seconds
    # Pools are emptier while the network fills and drains.
    margin_s = min(2 * scenario.settings.typical_transit_s, seconds / 4)
    settled = abs(trace.traffic.sent_s - seconds / 2) < seconds / 2 - margin_s
    written = abs(written_s - seconds / 2) < seconds / 2 - margin_s
    one_way = settled & (kind <= Kind.DROP)
    delay_s = trace.in_s[:, -1] - trace.traffic.sent_s
    arrived, loops = trace.fate == Fate.ARRIVED, settled & (kind == Kind.LOOP)
    links = trace.stop_at[one_way & (trace.fate != Fate.NO_PATH), -1]
    return {
        **_anonymity(scenario, run, outcome, one_way & arrived),
        "delay_s": _mean(delay_s[one_way & arrived]),
        "delay_p95_s": _percentile(delay_s[one_way & arrived], 95),
        "links": _mean(links),
        "links_p99": _percentile(links, 99),
        "mixes": _mean(trace.mixes[one_way & (trace.fate != Fate.NO_PATH)]),
        "polar_visit_ratio": _polar_visit_ratio(outcome),
        "packet_loss": _mean(~arrived[one_way]),
        "stale_loss": _mean(trace.fate[one_way] == Fate.LINK_DOWN),
        "no_path": _mean(trace.fate[one_way] == Fate.NO_PATH),
        **_messages(scenario, outcome, written),
        "loop_delay_s": _mean(delay_s[loops & arrived]),
        "loop_loss": _mean(~arrived[loops]),
    }


def _anonymity(scenario: Scenario, run: int, outcome: Simulation, judged: Mask) -> dict[str, float]:
    epochs, trace = outcome.epochs, outcome.trace
    satellites = epochs[0].plan.satellites
    providers = len(epochs[0].row) - satellites
    visits, packets = Visits.of(trace), int(judged.sum())
    bits, stays = pool_entropy_bits(visits, satellites, judged)
    length = max(round(int(stays.sum()) / max(packets, 1)), 1)
    lengths = trace.mixes[judged]
    most_bits = np.array(
        [max_path_entropy_bits(satellites, n) for n in range(trace.stops.shape[1])]
    )
    corrupt = _corrupt(scenario, run, bits / np.maximum(stays, 1))
    sample = np.zeros_like(judged)
    sample[np.flatnonzero(judged)[:: 1 + packets // _SENDER_SAMPLE]] = True

    def sender_bits(corrupt: Mask) -> float:
        return _mean(sender_entropy_bits(trace, visits, corrupt, providers, sample)[sample])

    pool, sender = _ratio(bits[~corrupt].sum(), stays.sum()), sender_bits(corrupt)
    honest_sender = sender_bits(np.zeros_like(corrupt)) if corrupt.any() else sender
    figures = {
        "pool_entropy_bits": pool,
        "sender_entropy_bits": sender,
        "pool_entropy_lost": 1 - _ratio(bits[~corrupt].sum(), bits.sum()),
        "sender_entropy_lost": 1 - _ratio(sender, honest_sender),
        "path_anonymity": _ratio(stays[~corrupt].sum(), stays.sum()),
        "path_anonymity_model": path_anonymity(satellites, int(corrupt.sum()), length),
        "max_path_entropy_bits": _mean(most_bits[lengths]),
    }
    if isinstance(scenario.lab.observer, str):
        observed = Observed(scenario.lab.seconds, satellites, providers, corrupt.copy(), trace)
        figures |= own_scores(scenario.lab.observer, observed, MEASURES)
    elif scenario.lab.observer:
        observer = Observer(trace, visits, corrupt, providers)
        sent_s = trace.traffic.sent_s
        training = sent_s < scenario.lab.seconds / 2
        targets = np.flatnonzero(judged & ~training & (trace.stops[:, 0] != trace.stops[:, -1]))
        by_direction = observer.by_direction(epochs, epoch_numbers(scenario, sent_s), training)
        figures["linked_by_timing"] = _mean(observer.linked(observer.by_timing, targets))
        figures["linked_by_direction"] = _mean(observer.linked(by_direction, targets))
        figures["linked_by_chance"] = 1 / (providers - 1)
    return figures


def _polar_visit_ratio(outcome: Simulation) -> float:
    if outcome.crossings is None:
        return math.nan
    polar = abs(np.array([epoch.lat_deg for epoch in outcome.epochs])) >= POLAR_DEG
    return _ratio(_mean(outcome.crossings[polar]), _mean(outcome.crossings[~polar]))


def _corrupt(scenario: Scenario, run: int, mean_bits: Floats) -> Mask:
    """The satellites that the adversary holds for the whole run."""
    satellites = len(mean_bits)
    order = generator(scenario.lab.seed, run, Stream.CORRUPTION).permutation(satellites)
    if scenario.lab.attack == "targeted":
        order = order[np.argsort(-mean_bits[order], kind="stable")]
    corrupt = np.zeros(satellites, dtype=bool)
    corrupt[order[: round(scenario.lab.corrupt * satellites)]] = True
    return corrupt


def _messages(scenario: Scenario, outcome: Simulation, counted: Mask) -> dict[str, float]:
    _, trace, written_s, n, link_overhead, *_ = outcome
    k, kind = scenario.settings.fec.k or 1, trace.traffic.kind
    chunks = np.flatnonzero(kind == Kind.CHUNK)
    chunks = chunks[np.argsort(trace.traffic.message[chunks], kind="stable")]
    message, links = trace.traffic.message[chunks], trace.stop_at[chunks, -1]
    place = message, np.arange(len(message)) - np.searchsorted(message, message)
    arrived_s, chance = np.full((len(counted), n), np.nan), np.zeros((len(counted), n))
    arrived_s[place] = trace.in_s[chunks, -1]
    chance[place] = path_survival(scenario.settings.links, links)
    delay_s = np.sort(arrived_s, axis=1)[:, k - 1] - written_s  # NaN sorts last.
    delivered = ~np.isnan(delay_s)
    chunk_overhead = _ratio(counted[message].sum(), k * delivered[counted].sum())
    return {
        "message_delay_s": _mean(delay_s[counted & delivered]),
        "message_loss": _mean(~delivered[counted]),
        "message_loss_binomial": _mean(_fewer_than(k, chance[counted])),
        "chunk_overhead": chunk_overhead,
        "datagram_overhead": chunk_overhead * link_overhead,
        "packet_overhead": chunk_overhead * _ratio(np.sum(kind != Kind.PUBLIC), len(chunks)),
    }


def _fewer_than(k: int, chances: Floats) -> Floats:
    """For each row of independent `chances`, the chance that fewer than `k` come off."""
    exactly = np.zeros((len(chances), k))
    exactly[:, 0] = 1
    for chance in chances.T:
        gained = exactly * chance[:, None]
        exactly -= gained
        exactly[:, 1:] += gained[:, :-1]
    return np.asarray(exactly.sum(axis=1))


def _mean(values: Floats | Ints | Mask) -> float:
    return float(values.mean()) if values.size else math.nan


def _percentile(values: Floats | Ints, rank: float) -> float:
    return float(np.percentile(values, rank)) if values.size else math.nan


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan
