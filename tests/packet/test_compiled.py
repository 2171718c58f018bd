"""Compiled, Sphinx gives the very same bytes, from another library's primitives."""

from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix.compiled import why_unavailable
from orbitmix.packet import _onion, public_key
from orbitmix.packet._steps import steps
from tests.compat import formats

pytestmark = pytest.mark.skipif(
    bool(why_unavailable()), reason="nothing is compiled on this machine"
)
KEY = st.binary(min_size=32, max_size=32)


@pytest.fixture(scope="module")
def compiled():
    from orbitmix.packet import compiled

    return compiled


@pytest.mark.parametrize("name", ["sphinx", "reply_block"])
def test_it_gives_the_frozen_vectors(compiled, name):
    interpreted = dict(vars(steps))
    with mock.patch.dict(vars(steps)):
        compiled.use_compiled()
        assert not set(interpreted.values()) & set(vars(steps).values())
        for case in formats.read(name)["cases"]:
            assert formats.compute(name, case["inputs"]) == case["expected"], case["name"]


@given(KEY, st.binary(max_size=255), st.integers(256, 400), st.binary(min_size=33), st.integers(0))
def test_any_routing_is_peeled_alike_and_any_change_refused(compiled, key, routing, size, load, at):
    alpha, field = public_key(key[::-1]), bytes([len(routing)]) + routing
    keys = _onion.derive_hop_keys(steps.x25519(key, alpha))
    made = _onion.seal_beta(keys, field, bytes(size), b"", b"e")
    assert compiled.seal_beta(keys, field, bytes(size), b"", b"e") == made
    peeled = compiled.peel(key, b"e", alpha + made, load)
    assert peeled == _onion.peel(key, b"e", alpha + made, load) and peeled[2] == routing
    changed = bytearray(made)
    changed[at % len(made)] ^= 1
    assert compiled.peel(key, b"e", alpha + changed, load)[0] == _onion.BAD_MAC


@given(KEY, KEY | st.sampled_from([bytes(32), (1).to_bytes(32, "little"), b"\xff" * 32]))
def test_any_point_is_multiplied_alike(compiled, scalar, point):
    assert compiled.x25519(scalar, point) == steps.x25519(scalar, point)


def test_no_length_takes_a_kernel_beyond_its_bytes(compiled):
    assert compiled.x25519(bytes(31), bytes(32)) == compiled.x25519(bytes(32), b"\x09") == b""
    assert compiled.peel(bytes(32), b"", b"\x09", b"")[0] == _onion.BAD_KEY
    assert compiled.peel(bytes(32), b"", b"\x09" * 40, b"")[0] == _onion.BAD_MAC
    with pytest.raises(ValueError, match="wrong length"):
        compiled.lioness_encrypt(bytes(32), bytes(5))
    with pytest.raises(IndexError):
        compiled.seal_beta(bytes(3 * _onion.HOP_KEYS_BYTES), b"\x50", bytes(200), b"", b"")
