"""Random routes, and a walk along them. The sphinxmix checks import this too: no hypothesis."""

from functools import cache
from hashlib import sha256

from orbitmix import packet


def node_secret(node):
    return sha256(node.to_bytes(2)).digest()


@cache
def node_key(node):
    return packet.public_key(node_secret(node))


def secret_of(hop):
    return node_secret(hop.segment[-1])


def mix_key(hop):
    return packet.MixKey(secret_of(hop))


def route_of(*segments, delay_s=0.25):
    return [packet.Hop(segment, node_key(segment[-1]), delay_s) for segment in segments]


def random_route(rng, geometry):
    """Any route that fits, with the longest segments and a full header often among them."""
    hops, spare = [], geometry.route_hops
    for later in reversed(range(rng.randint(1, geometry.mixes + 1))):
        longest = min(geometry.segment_hops, spare - later)
        segment = rng.sample(range(65_000), rng.choice([1, longest, rng.randint(1, longest)]))
        spare -= len(segment)
        hops += route_of(segment, delay_s=rng.randint(0, 16_000_000) / 10_000)
    return hops


def travel(geometry, frame):
    """Does what the nodes would: gives each (node, frame) on a link, the relays and the arrival."""
    links, relays = [], []
    node = packet.next_node(frame)
    while True:
        links.append((node, frame))
        if switched := packet.switch(geometry, frame, node):
            node, frame = switched
            continue
        result = packet.unwrap(geometry, packet.MixKey(node_secret(node)), frame)
        if isinstance(result, packet.Arrival):
            return links, relays, result
        relays.append(result)
        node, frame = packet.next_node(result.frame), result.frame


def flip_bit(data, bit):
    return (int.from_bytes(data, "little") ^ 1 << bit).to_bytes(len(data), "little")


def share_of_bits_changed(a, b):
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count() / (8 * len(a))


def runs_of(data, length=12):
    return {data[start : start + length] for start in range(len(data) - length + 1)}
