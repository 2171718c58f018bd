"""Compiled, a mix's Sphinx gives the very same bytes, from another library's primitives."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix.compiled import why_unavailable
from orbitmix.packet import onion, primitives, public_key

pytestmark = pytest.mark.skipif(bool(why_unavailable()), reason="nothing is compiled here")
KEY = st.binary(min_size=32, max_size=32)


@pytest.fixture(scope="module")
def peel():
    from tests.packet.kernels import peel

    return peel


@given(KEY, st.binary(max_size=255), st.integers(256, 400), st.binary(min_size=33), st.integers(0))
def test_any_routing_is_peeled_alike_and_any_change_refused(peel, key, routing, size, load, at):
    alpha, field = public_key(key[::-1]), bytes([len(routing)]) + routing
    keys = onion.derive_hop_keys(primitives.x25519(key, alpha))
    made = onion.seal_beta(keys, field, bytes(size), b"", b"e")
    peeled = peel(key, b"e", alpha + made, load)
    assert peeled == onion.peel(key, b"e", alpha + made, load) and peeled[2] == routing
    changed = bytearray(made)
    changed[at % len(made)] ^= 1
    assert peel(key, b"e", alpha + changed, load)[0] == onion.BAD_MAC


@given(KEY, KEY | st.sampled_from([bytes(32), (1).to_bytes(32, "little"), b"\xff" * 32]))
def test_any_point_gets_the_same_verdict(peel, secret, point):
    arguments = secret, b"e", point + bytes(100), bytes(100)
    assert peel(*arguments) == onion.peel(*arguments)


def test_no_length_takes_a_kernel_beyond_its_bytes(peel):
    assert peel(bytes(31), b"", b"\x09" * 100, b"")[0] == onion.BAD_KEY
    assert peel(bytes(32), b"", b"\x09", b"")[0] == onion.BAD_KEY
    assert peel(bytes(32), b"", b"\x09" * 40, b"")[0] == onion.BAD_MAC
    key = bytes(range(32))
    keys = onion.derive_hop_keys(primitives.x25519(key, alpha := public_key(key)))
    header = alpha + onion.seal_beta(keys, b"\0", bytes(256), b"", b"")
    with pytest.raises(ValueError, match="wrong length"):
        peel(key, b"", header, bytes(5))
