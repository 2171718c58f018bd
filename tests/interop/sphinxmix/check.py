"""Checks our packets against sphinxmix's header construction and processing, in both directions.

sphinxmix takes its primitives from a params object, so it is given ours. Layout, filler, MACs
and blinding are its own, and it blinds the slow way, factor by factor. Run by run.sh.

It is a peer and no dependency. Version 0.0.7 needs msgpack-python, which overwrites msgpack, and
petlib, which must be compiled. On Curve25519 it derives a 16-byte blinding factor, with which
packets fail to unwrap. Its source is under the LGPL: we call it and copy nothing.
"""

import random
import struct
import sys
from itertools import pairwise

from sphinxmix import SphinxException
from sphinxmix.SphinxClient import create_header
from sphinxmix.SphinxNode import sphinx_process
from sphinxmix.SphinxParamsC25519 import Group_C25519

from orbitmix import packet
from orbitmix.errors import PeerError
from orbitmix.packet import onion, primitives
from tests.packet.routes import flip_bit, mix_key, random_route, secret_of

ROUTES_PER_CHECK = 100
GEOMETRIES = [
    packet.Geometry(),
    packet.Geometry(segment_hops=60, route_hops=110),
    packet.Geometry(mixes=5, segment_hops=20, route_hops=40),
]


def hop_key(secret, which):
    return onion.key_of(onion.derive_hop_keys(secret), which)


class OurPrimitives:
    k = 16
    assoc_len = 1  # The key epoch.
    group = Group_C25519()
    xor_rho = staticmethod(primitives.xor_stream)
    pii = staticmethod(onion.lioness_decrypt)

    def __init__(self, geometry):
        self.max_len = 32 + geometry.beta_bytes

    def mu(self, key, data):
        return primitives.keyed_hash(key, data, self.k)

    def get_aes_key(self, shared_secret):
        return shared_secret

    def hrho(self, secret):
        return hop_key(secret, onion.STREAM_KEY)

    def hmu(self, secret):
        return hop_key(secret, onion.MAC_KEY)

    def hb(self, secret):
        return hop_key(secret, onion.BLINDING)

    def hpi(self, secret):
        return hop_key(secret, onion.PAYLOAD_KEY)

    def htau(self, secret):
        return hop_key(secret, onion.REPLAY_TAG)


def routings(hops, tag):
    """What each hop should read, written from docs/specification/packets.md."""
    relays = [
        round(mix.delay_s * 10_000).to_bytes(3) + struct.pack(f">{len(to.segment)}H", *to.segment)
        for mix, to in pairwise(hops)
    ]
    return [*relays, b"\xff" + tag]


def split(geometry, frame):
    header = frame[geometry.header_start : geometry.payload_start]
    return (header[:32], header[48:], header[32:48]), frame[geometry.payload_start :]


def follow(geometry, hops, tag, frame):
    """Unwraps with both, each from its own last output, compares, and gives the last payload."""
    params, epoch = OurPrimitives(geometry), frame[:1]
    theirs = split(geometry, frame)
    for hop, expected in zip(hops, routings(hops, tag), strict=True):
        assert split(geometry, frame) == theirs
        replay_tag, routing, theirs, _ = sphinx_process(params, secret_of(hop), *theirs, epoch)
        ours = packet.unwrap(geometry, mix_key(hop), frame)
        assert (replay_tag, routing) == (ours.replay_tag, expected)
        if hop is not hops[-1]:
            assert ours.delay_s == hop.delay_s
            frame = ours.frame
    assert (ours.tag, ours.payload) == (tag, theirs[1])
    return ours.payload


def they_unwrap_our_packets(geometry, hops, epoch, tag, message):
    payload = follow(geometry, hops, tag, packet.wrap(geometry, epoch, hops, tag, message))
    assert packet.open_payload(geometry, payload) == message


def they_unwrap_our_replies(geometry, hops, epoch, tag, message):
    block, keys = packet.make_reply_block(geometry, epoch, hops, tag)
    payload = follow(geometry, hops, tag, packet.use_reply_block(geometry, block, message))
    assert packet.open_reply(geometry, keys, payload) == message


def we_unwrap_their_headers(geometry, hops, epoch, tag, message):
    params = OurPrimitives(geometry)
    *relays, final = routings(hops, tag)
    # Their list holds what leads to each hop, so its first entry is never sent.
    (alpha, beta, gamma), secrets = create_header(
        params, [b"", *relays], [hop.key for hop in hops], final, [bytes([epoch])] * len(hops)
    )
    payload = bytes(16) + message
    for secret in reversed(secrets):
        payload = onion.lioness_encrypt(params.hpi(secret), payload)
    frame = bytes([epoch]).ljust(geometry.header_start, b"\0") + alpha + gamma + beta + payload
    assert packet.open_payload(geometry, follow(geometry, hops, tag, frame)) == message


def both_refuse_a_changed_header(geometry, hops, epoch, tag, message):
    frame = packet.wrap(geometry, epoch, hops, tag, message)
    bit = random.randrange(8 * (geometry.header_start + 32), 8 * geometry.payload_start)
    frame = flip_bit(frame, bit)
    theirs = OurPrimitives(geometry), secret_of(hops[0]), *split(geometry, frame), frame[:1]
    assert raises(SphinxException, sphinx_process, *theirs)
    assert raises(PeerError, packet.unwrap, geometry, mix_key(hops[0]), frame)


def raises(error, function, *arguments):
    try:
        function(*arguments)
    except error:
        return True
    return False


def main():
    if not __debug__:
        sys.exit("these checks are assertions: unset PYTHONOPTIMIZE")
    random.seed(0)
    checks = [
        they_unwrap_our_packets,
        they_unwrap_our_replies,
        we_unwrap_their_headers,
        both_refuse_a_changed_header,
    ]
    for check in checks:
        for geometry in GEOMETRIES:
            for _ in range(ROUTES_PER_CHECK):
                hops, tag = random_route(random, geometry), random.randbytes(packet.TAG_BYTES)
                message = random.randbytes(geometry.message_bytes)
                check(geometry, hops, random.randrange(256), tag, message)
        print(f"{check.__name__.replace('_', ' ')}: {ROUTES_PER_CHECK * len(GEOMETRIES)} routes")
    print(f"{len(checks)} passed, 0 failed")


if __name__ == "__main__":
    main()
