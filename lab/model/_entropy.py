"""The two entropies that are read off the arrivals and departures at mixes."""

import math

import numpy as np

from ._arrays import Floats, Ints, Mask, compiled, step
from ._trace import Trace, Visits

_LANES = 32  # Rows of a multiple of this many probabilities are added fastest.
_NEGLIGIBLE = np.float32(1e-30)  # Processors are very slow on numbers not much smaller.


def pool_entropy_bits(visits: Visits, satellites: int, wanted: Mask) -> tuple[Floats, Ints]:
    """By mix: the sum of the paper's equation (1) as `wanted` packets leave, and their number."""
    bits, departures = np.zeros(satellites), np.zeros(satellites, np.int64)
    log2 = np.log2(np.arange(len(wanted) + 1).clip(1))
    _follow_pools(visits, wanted, log2, bits, departures)
    return bits, departures


@compiled
def _follow_pools(
    visits: Visits, wanted: Mask, log2: Floats, bits: Floats, departures: Ints
) -> None:
    size, left = np.zeros(len(bits), np.int64), np.zeros(len(bits), np.int64)
    entropy = np.zeros(len(bits))
    for event in range(len(visits.mix)):
        mix = visits.mix[event]
        if not visits.leaves[event]:
            size[mix] += 1
            continue
        # Equation (1) with its logarithms collected. If nothing has arrived, it changes nothing.
        entropy[mix] = log2[size[mix]] + left[mix] * (entropy[mix] - log2[left[mix]]) / size[mix]
        size[mix] = left[mix] = size[mix] - 1
        counts = wanted[visits.packet[event]]
        bits[mix] += counts * entropy[mix]
        departures[mix] += counts


def sender_entropy_bits(
    trace: Trace, visits: Visits, corrupt: Mask, providers: int, wanted: Mask
) -> Floats:
    """For each `wanted` packet, which must have arrived, the entropy of the provider it came from.

    Every packet carries a probability for each provider. A pool is the sum of what came in, and
    each packet that leaves takes an equal part. A corrupt mix passes probabilities on unchanged.
    """
    bits = np.full(len(wanted), np.nan)
    sender, width = trace.traffic.source - len(corrupt), -(-providers // _LANES) * _LANES
    _carry(visits, sender, width, corrupt, wanted, bits)
    return bits


@compiled
def _carry(
    visits: Visits, sender: Ints, width: int, corrupt: Mask, wanted: Mask, bits: Floats
) -> None:
    # Probabilities are kept only while a packet is on its way, in rows that are used again.
    last_event = np.empty(len(wanted), np.int64)
    spares = _most_under_way(visits.packet, last_event)
    row_of, spare = np.full(len(wanted), -1, np.int32), np.arange(spares)
    carried = np.empty((spares, width), np.float32)
    pools, sizes = np.zeros((len(corrupt), width), np.float32), np.zeros(len(corrupt), np.int64)
    for event in range(len(visits.mix)):
        packet, mix = visits.packet[event], visits.mix[event]
        if row_of[packet] < 0:
            spares -= 1
            row_of[packet] = spare[spares]
            for provider in range(width):
                carried[row_of[packet], provider] = provider == sender[packet]
        row = row_of[packet]
        if not corrupt[mix] and visits.leaves[event]:
            part = np.float32(1 / sizes[mix])
            sizes[mix] -= 1
            for provider in range(width):
                held = pools[mix, provider]
                held = held if held > _NEGLIGIBLE else np.float32(0)
                carried[row, provider], pools[mix, provider] = held * part, held - held * part
        elif not corrupt[mix]:
            sizes[mix] += 1
            for provider in range(width):
                pools[mix, provider] += carried[row, provider]
        if event == last_event[packet]:
            if wanted[packet]:
                bits[packet] = _entropy(carried[row])
            spare[spares] = row
            spares += 1


@compiled
def _most_under_way(packets: Ints, last_event: Ints) -> int:
    """Fills in each packet's `last_event` on the way."""
    for event in range(len(packets)):
        last_event[packets[event]] = event
    started, under_way, most = np.zeros(len(last_event), np.bool_), 0, 0
    for event in range(len(packets)):
        under_way += not started[packets[event]]
        started[packets[event]], most = True, max(most, under_way)
        under_way -= event == last_event[packets[event]]
    return most


@step
def _entropy(weights: Floats) -> float:
    """The weights fall short of 1 by the chance that a mix sent the packet, which is ruled out."""
    total = weighted = 0.0
    for weight in weights:
        if weight > 0:
            total += weight
            weighted += weight * math.log2(weight)
    return max(math.log2(total) - weighted / total, 0.0)
