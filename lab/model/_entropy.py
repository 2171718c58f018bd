"""The two entropies that are read off the arrivals and departures at mixes."""

import math

import numpy as np

from ._arrays import Floats, Ints, Mask, compiled
from ._trace import Trace, Visits


def pool_entropy_bits(trace: Trace, visits: Visits, satellites: int) -> Floats:
    """The paper's equation (1) at each departure from a mix, laid out like `trace.stops`."""
    bits = np.full(trace.stops.shape, np.nan)
    _follow_pools(*visits, trace.stops.ravel(), satellites, bits.ravel())
    return bits


@compiled
def _follow_pools(visit: Ints, leaves: Ints, stops: Ints, satellites: int, bits: Floats) -> None:
    fresh, left = np.zeros(satellites, np.int64), np.zeros(satellites, np.int64)
    entropy = np.zeros(satellites)
    for event in range(len(visit)):
        mix = stops[visit[event]]
        if not leaves[event]:
            fresh[mix] += 1
            continue
        size = fresh[mix] + left[mix]
        if fresh[mix]:
            # Equation (1) with its logarithms collected.
            carried = left[mix] * (entropy[mix] - math.log2(max(left[mix], 1)))
            entropy[mix] = math.log2(size) + carried / size
        bits[visit[event]] = entropy[mix]
        fresh[mix], left[mix] = 0, size - 1


def sender_entropy_bits(
    trace: Trace, visits: Visits, corrupt: Mask, providers: int, wanted: Mask
) -> Floats:
    """For each `wanted` packet that leaves its last mix, the entropy of the provider it came from.

    Every packet carries a probability for each provider. A pool is the sum of what came in, and
    each packet that leaves takes an equal part. A corrupt mix passes probabilities on unchanged.
    """
    bits = np.full(len(trace.stops), np.nan)
    # Probabilities are kept only while a packet is on its way, in rows that are used again.
    starts_s = np.sort(trace.traffic.sent_s)
    ends_s = np.sort(np.fmax.reduce([*trace.in_s.T, *trace.out_s.T]))
    at_once = np.arange(1, len(starts_s) + 1) - np.searchsorted(ends_s, starts_s)
    carried = np.zeros((at_once.max(initial=0), providers))
    _carry(*visits, trace.stops, trace.stop_at, trace.in_s, corrupt, wanted, carried, bits)
    return bits


@compiled
def _carry(
    visit: Ints,
    leaves: Ints,
    stops: Ints,
    stop_at: Ints,
    in_s: Floats,
    corrupt: Mask,
    wanted: Mask,
    carried: Floats,
    bits: Floats,
) -> None:
    satellites, providers, width = len(corrupt), carried.shape[1], stops.shape[1]
    pools, sizes = np.zeros((satellites, providers)), np.zeros(satellites, np.int64)
    row_of, spare, spares = np.full(len(stops), -1), np.arange(len(carried)), len(carried)
    for event in range(len(visit)):
        packet, stop = divmod(visit[event], width)
        mix = stops[packet, stop]
        if row_of[packet] < 0:
            spares -= 1
            row_of[packet] = spare[spares]
            for sender in range(providers):
                carried[row_of[packet], sender] = sender == stops[packet, 0] - satellites
        row = row_of[packet]
        if not corrupt[mix] and leaves[event]:
            part = 1 / sizes[mix]
            sizes[mix] -= 1
            for sender in range(providers):
                carried[row, sender] = pools[mix, sender] * part
                pools[mix, sender] -= carried[row, sender]
        elif not corrupt[mix]:
            sizes[mix] += 1
            for sender in range(providers):
                pools[mix, sender] += carried[row, sender]
        if leaves[event] and (stop == width - 2 or np.isnan(in_s[packet, stop + 1])):
            if stop_at[packet, stop + 1] == stop_at[packet, -1] and wanted[packet]:
                bits[packet] = _entropy(carried[row])
            spare[spares] = row
            spares += 1


@compiled
def _entropy(weights: Floats) -> float:
    """The weights fall short of 1 by the chance that a mix sent the packet, which is ruled out."""
    total = weighted = 0.0
    for weight in weights:
        if weight > 0:
            total += weight
            weighted += weight * math.log2(weight)
    return max(math.log2(total) - weighted / total, 0.0)
