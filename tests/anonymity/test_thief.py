"""Recorded links and control sessions stay sealed once their keys have had their time."""

import gc
import weakref
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from orbitmix.noise import _handshake
from orbitmix.simulation._world import World
from tests.anonymity.thief import Recording, all_in_memory, all_on_disk, opened
from tests.testbeds import TINY, make_testbed

KEY_EPOCH_S = 10
SETTINGS = ("routing.epoch_s=10", f"mix.key_epoch_s={KEY_EPOCH_S}", "traffic.cover=false")
pytestmark = pytest.mark.xdist_group("thief")


@pytest.fixture(scope="module")
def heist(tmp_path_factory):
    """A recorded run, and what the daemons held during it and one key epoch after it."""
    ephemerals, directions = {X25519PrivateKey: [], MLKEM768PrivateKey: []}, []

    class Watched(_handshake.Direction):
        def __init__(self, *keys):
            super().__init__(*keys)
            directions.append(weakref.ref(self))

    def leaking(kind, generate):
        return lambda: ephemerals[kind].append(generate()) or ephemerals[kind][-1]

    folder = tmp_path_factory.mktemp("thief") / "net"
    testbed = make_testbed(folder, *SETTINGS, "client.exchange_rate=2", constellation=TINY)
    with pytest.MonkeyPatch.context() as patch, World(testbed) as world:
        patch.setattr(_handshake, "Direction", Watched)
        for kind in ephemerals:
            patch.setattr(kind, "generate", leaking(kind, kind.generate))
        recording = Recording(world)
        world.taps.append(recording.tap)
        world.ready().send("alice", "bob", "for the record")
        assert world.receive("bob", within_s=4)[0].text == "for the record"
        world.taps.clear()
        patch.undo()
        during = [thing for thing in all_in_memory(world) if isinstance(thing, AESGCM)]
        world.cut_off = {"bob"}  # Keys must go even where they cannot be renewed.
        gc.disable()  # Keys must not wait for the collector.
        try:
            world.run(KEY_EPOCH_S)
        finally:
            gc.enable()
        return SimpleNamespace(
            recording=recording,
            during=during,
            files=all_on_disk(world),
            afterwards=all_in_memory(world),
            curve=ephemerals[X25519PrivateKey],
            kem=ephemerals[MLKEM768PrivateKey],
            directions=len(directions),
            lingering=sum(each() is not None for each in directions),
        )


def test_every_file_and_all_memory_open_nothing_a_key_epoch_later(heist):
    on_links = sum(source in heist.recording.nodes for source, _ in heist.recording.sealed)
    assert on_links > 30 and len(heist.recording.sealed) - on_links > 15
    assert opened(heist.recording, heist.files + heist.afterwards) == set()


def test_no_old_key_lingers_where_the_thief_did_not_look(heist):
    assert heist.directions > 100 and heist.lingering == 0


def test_the_same_thief_opens_everything_with_the_live_keys(heist):
    assert opened(heist.recording, heist.during + heist.files) == set(heist.recording.sealed)


def test_it_takes_both_halves_of_the_hybrid_to_redo_a_handshake(heist):
    """Every X25519 secret is what a quantum computer would yield."""
    recording = heist.recording
    assert opened(recording, heist.files + heist.curve) == set()
    assert opened(recording, heist.files + heist.kem) == set()
    assert opened(recording, heist.files + heist.curve + heist.kem) == set(recording.sealed)
