import math
import random
from contextlib import nullcontext, suppress
from hashlib import blake2b
from itertools import combinations

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st
from nacl.bindings import crypto_scalarmult

from orbitmix import packet
from orbitmix.errors import InputError, PeerError
from orbitmix.packet import Geometry
from orbitmix.packet._curve import blind_secret
from orbitmix.packet._header import build_header
from orbitmix.packet.onion import lioness_encrypt, peel
from tests.packet.routes import (
    flip_bit,
    mix_key,
    node_key,
    random_route,
    route_of,
    runs_of,
    share_of_bits_changed,
    travel,
)

GEOMETRY = Geometry()
GEOMETRIES = [
    GEOMETRY,
    Geometry(segment_hops=60, route_hops=110),
    Geometry(400, mixes=0, segment_hops=1, route_hops=1),
    Geometry(1232, mixes=1, segment_hops=40, route_hops=5),
    Geometry(4000, mixes=7, segment_hops=126, route_hops=300),
]
ROUTE = route_of([1, 2, 3], [4, 5], [6], [7, 8, 64_999])
TAG = bytes(range(packet.TAG_BYTES))
MESSAGE = random.Random(0).randbytes(GEOMETRY.message_bytes)
FRAME = packet.wrap(GEOMETRY, 7, ROUTE, TAG, MESSAGE)
keys = st.binary(min_size=32, max_size=32)


def with_alpha(frame, alpha):
    return frame[: GEOMETRY.header_start] + alpha + frame[GEOMETRY.header_start + 32 :]


@given(st.sampled_from(GEOMETRIES), st.integers(), st.integers(0, 10**6), st.booleans())
def test_a_packet_follows_any_route_that_fits(geometry, seed, epoch, as_reply):
    rng = random.Random(seed)
    hops, tag = random_route(rng, geometry), rng.randbytes(packet.TAG_BYTES)
    message = rng.randbytes(rng.choice([0, 1, geometry.message_bytes]))
    if as_reply:
        block, reply_keys = packet.make_reply_block(geometry, epoch, hops, tag)
        assert len(block) == geometry.reply_block_bytes
        links, relays, arrival = travel(geometry, packet.use_reply_block(geometry, block, message))
        opened = packet.open_reply(geometry, reply_keys, arrival.payload)
    else:
        links, relays, arrival = travel(geometry, packet.wrap(geometry, epoch, hops, tag, message))
        opened = packet.open_payload(geometry, arrival.payload)
    assert [node for node, _ in links] == [node for hop in hops for node in hop.segment]
    assert {len(frame) for _, frame in links} == {geometry.frame_bytes}
    assert {packet.key_epoch_of(frame) for _, frame in links} == {epoch % 256}
    assert [relay.delay_s for relay in relays] == [hop.delay_s for hop in hops[:-1]]
    assert (arrival.tag, opened) == (tag, message.ljust(geometry.message_bytes, b"\0"))


@given(keys, keys)
def test_a_blinded_secret_acts_as_its_two_factors(secret, factor):
    expected = crypto_scalarmult(factor, crypto_scalarmult(secret, node_key(1)))
    assert crypto_scalarmult(blind_secret(secret, factor), node_key(1)) == expected


def test_the_stream_and_payload_ciphers_are_the_documented_ones():
    """sphinxmix is lent these primitives, so it cannot vouch for them."""

    def xor(a, b):
        return bytes(x ^ y for x, y in zip(a, b, strict=True))

    def aes_ctr(key, data):
        return Cipher(algorithms.AES(key), modes.CTR((2).to_bytes(16))).encryptor().update(data)

    round_keys = b"".join(blake2b(b"orbitmix 2 lioness %d" % n, key=TAG).digest() for n in (1, 2))
    left, right = MESSAGE[:32], MESSAGE[32:]
    for pair in (round_keys[:64], round_keys[64:]):
        right = aes_ctr(xor(left, pair[:32]), right)
        left = xor(left, blake2b(right, key=pair[32:], digest_size=32).digest())
    assert lioness_encrypt(TAG, MESSAGE) == left + right


def test_no_bytes_survive_a_mix():
    _, relays, _ = travel(GEOMETRY, FRAME)
    frames = [FRAME, *(relay.frame for relay in relays)]
    seen = [frame[GEOMETRY.header_start :] for frame in frames]
    for a, b in combinations([*seen, MESSAGE, TAG], 2):
        assert not runs_of(a) & runs_of(b)


def test_a_fingerprint_lasts_for_one_segment():
    links, _, _ = travel(GEOMETRY, FRAME)
    prints = [packet.fingerprint(GEOMETRY, frame) for _, frame in links]
    assert [prints.index(each) for each in prints] == [0, 0, 0, 3, 3, 5, 6, 6, 6]


def test_the_final_hop_cannot_see_how_much_of_the_header_was_used():
    hops = route_of([1])
    frame = packet.wrap(GEOMETRY, 0, hops, TAG, b"")
    header = frame[GEOMETRY.header_start : GEOMETRY.payload_start]
    _, _, routing, padding, *_ = peel(mix_key(hops[0]).secret, b"\0", header, MESSAGE)
    assert routing.endswith(TAG) and bytes(8) not in padding


@given(st.integers(0, 3), st.integers(0, 8 * GEOMETRY.payload_bytes - 1))
def test_a_flipped_payload_bit_gives_noise_that_the_destination_rejects(segment, bit):
    _, relays, intact = travel(GEOMETRY, FRAME)
    frame = [FRAME, *(relay.frame for relay in relays)][segment]
    _, _, arrival = travel(GEOMETRY, flip_bit(frame, 8 * GEOMETRY.payload_start + bit))
    assert 0.44 < share_of_bits_changed(arrival.payload, intact.payload) < 0.56
    with pytest.raises(PeerError, match="bad_payload"):
        packet.open_payload(GEOMETRY, arrival.payload)


def test_every_bit_of_the_epoch_and_header_is_authenticated():
    ignored_by_x25519 = 8 * GEOMETRY.header_start + 255
    header_bits = range(8 * GEOMETRY.header_start, 8 * GEOMETRY.payload_start)
    for bit in {*range(8), *header_bits} - {ignored_by_x25519}:
        with pytest.raises(PeerError, match="bad_mac"):
            packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), flip_bit(FRAME, bit))


def test_a_replay_cannot_be_disguised():
    start = GEOMETRY.header_start
    alpha = int.from_bytes(FRAME[start : start + 32], "little")
    plus_point_of_order_two = pow(alpha, -1, 2**255 - 19).to_bytes(32, "little")
    same_secret = [flip_bit(FRAME, 8 * start + 255), with_alpha(FRAME, plus_point_of_order_two)]
    original = packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), FRAME)
    for frame in same_secret:  # Nor does the disguise mark the frame that leaves.
        assert packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), frame) == original
    changed_payload = flip_bit(FRAME, 8 * GEOMETRY.payload_start)
    assert packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), changed_payload)[0] == original.replay_tag


def test_replay_tags_differ_between_packets_and_hops():
    tags = set()
    for _ in range(2):
        _, relays, arrival = travel(GEOMETRY, packet.wrap(GEOMETRY, 7, ROUTE, TAG, MESSAGE))
        tags |= {result.replay_tag for result in [*relays, arrival]}
    assert [len(tag) for tag in tags] == [16] * 8


def test_only_the_right_key_unwraps():
    with pytest.raises(PeerError, match="bad_mac"):
        packet.unwrap(GEOMETRY, mix_key(ROUTE[1]), FRAME)


@pytest.mark.parametrize("point", [0, 1, 2**255 - 20, 2**255 - 19])
def test_points_of_low_order_are_refused(point):
    with pytest.raises(PeerError, match="bad_key"):
        packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), with_alpha(FRAME, point.to_bytes(32, "little")))


def unwrap_routing(routing):
    """Anybody can make a header with a valid MAC around any routing."""
    header, _ = build_header(GEOMETRY.beta_bytes, [ROUTE[0].key], [routing], FRAME[:1])
    frame = FRAME[: GEOMETRY.header_start] + header + FRAME[GEOMETRY.payload_start :]
    return packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), frame)


@pytest.mark.parametrize(
    "routing",
    [b"", bytes(3), bytes(6), bytes(3 + 2 * 41), b"\0\0\0\xff\xff", b"\xfe\0\0\0\1", b"\xff" * 19],
)
def test_authentic_but_senseless_routing_is_refused(routing):
    with pytest.raises(PeerError, match="bad_route"):
        unwrap_routing(routing)


@given(st.integers(0, 16_000_000), st.lists(st.integers(0, 64_999), min_size=1, max_size=40))
def test_a_mix_accepts_every_delay_and_segment_in_range(ticks, segment):
    result = unwrap_routing(ticks.to_bytes(3) + b"".join(node.to_bytes(2) for node in segment))
    assert (result.delay_s, packet.next_node(result.frame)) == (ticks / 10_000, segment[0])


@given(st.binary(max_size=GEOMETRY.beta_bytes - 1))
def test_whatever_routing_a_mix_accepts_gives_a_frame_fit_to_send(routing):
    with suppress(PeerError):
        result = unwrap_routing(routing)
        if isinstance(result, packet.Onward):
            assert len(result.frame) == GEOMETRY.frame_bytes
            assert 0 <= result.delay_s <= packet.MAX_DELAY_S
        else:
            assert len(result.tag) == packet.TAG_BYTES


@settings(max_examples=300)
@given(st.integers(), st.sampled_from([0, 1, 8, 9, 766, 1199, 1200, 1201]) | st.integers(0, 2000))
def test_garbage_of_any_length_is_only_a_peer_error(seed, length):
    garbage = random.Random(seed).randbytes(length)
    _, reply_keys = packet.make_reply_block(GEOMETRY, 0, ROUTE[:1], TAG)
    for refuse in (
        lambda: packet.switch(GEOMETRY, garbage, 1),
        lambda: packet.unwrap(GEOMETRY, mix_key(ROUTE[0]), garbage),
        lambda: packet.open_payload(GEOMETRY, garbage),
        lambda: packet.open_reply(GEOMETRY, reply_keys, garbage),
    ):
        with pytest.raises(PeerError):
            refuse()
    with suppress(PeerError):
        assert 0 <= packet.next_node(garbage) < 65_000
    with nullcontext() if garbage else pytest.raises(PeerError):
        assert packet.key_epoch_of(garbage) == garbage[0]
    with nullcontext() if length == GEOMETRY.frame_bytes else pytest.raises(PeerError):
        assert len(packet.fingerprint(GEOMETRY, garbage)) == 8


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"hops": []}, "1 to 4 hops"),
        ({"hops": route_of([1], [2], [3], [4], [5])}, "1 to 4 hops"),
        ({"hops": [packet.Hop([], node_key(1), 0)]}, "a segment"),
        ({"hops": route_of(range(41))}, "a segment"),
        ({"hops": route_of([65_000, 1])}, "a segment"),
        ({"hops": route_of([-1, 1])}, "a segment"),
        ({"hops": route_of(range(40), range(33))}, "at most 72 links"),
        *[({"hops": route_of([1], [2], delay_s=s)}, "a delay") for s in (-1, 1601, math.nan)],
        *[({"hops": [packet.Hop([1], key, 0)]}, "public key") for key in (b"short", bytes(32))],
        ({"tag": b"short"}, "a tag"),
        ({"message": MESSAGE + b"!"}, "a packet holds"),
    ],
)
def test_what_does_not_fit_is_the_callers_mistake(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        packet.wrap(GEOMETRY, 0, **{"hops": ROUTE, "tag": TAG, "message": b""} | change)


@pytest.mark.parametrize("use", [packet.public_key, packet.MixKey])
def test_a_secret_of_the_wrong_length_is_refused(use):
    with pytest.raises(ValueError, match="32 bytes"):
        use(b"short")


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("datagram_bytes", 500),
        ("datagram_bytes", 70_000),
        ("mixes", -1),
        ("mixes", 30),
        ("segment_hops", 0),
        ("segment_hops", 127),
        ("route_hops", 3),
        ("route_hops", 400),
    ],
)
def test_an_impossible_geometry_names_the_setting(setting, value):
    with pytest.raises(InputError, match=f"{setting}.*{value}"):
        Geometry(**{setting: value})


def test_the_suggested_datagram_size_is_the_smallest_that_works():
    with pytest.raises(InputError, match="raise it to 835,"):
        Geometry(834)
    smallest = Geometry(835)
    assert smallest.message_bytes == smallest.reply_block_bytes + 64
