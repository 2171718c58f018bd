"""Flipped bits, replays and bad epoch documents, against running daemons."""

import msgspec
import pytest
from nacl.signing import SigningKey

from orbitmix.delivery import Purpose, Tag
from orbitmix.discovery import sign_digest, stamp, verify_document
from orbitmix.protocol import DOCUMENTS, Fault, FaultChange, Offer
from orbitmix.provider import _core as provider_core
from tests.anonymity.wiretap import Wiretap
from tests.testbeds import TINY

QUIET = ("traffic.cover=false", "client.exchange_rate=2", "testbed.mix_hosts=1")
ONE_PACKET = (*QUIET, "fec.n=1", "fec.k=1", "delivery.resend=false")
ROTATING = ("routing.epoch_s=10", "mix.key_epoch_s=10")


@pytest.mark.parametrize("at", [0, -1])
def test_a_flipped_payload_bit_yields_noise_that_the_destination_rejects(start, monkeypatch, at):
    world = start(*ONE_PACKET)
    wiretap, held, opened = Wiretap(world), [], []
    open_payload = provider_core.open_payload
    monkeypatch.setattr(
        provider_core,
        "open_payload",
        lambda *given: opened.append(given[1]) or open_payload(*given),
    )
    wiretap.watch(lambda crossing: bool(held) or bool(held.append(crossing)))
    message_id = world.send("alice", "bob", "tag me")
    world.run_until(lambda: held)
    frame, start_at = bytearray(held[0].frame), wiretap.geometry.payload_start
    frame[start_at + at // 8 % (len(frame) - start_at)] ^= 1 << at % 8
    wiretap.send(held[0]._replace(frame=bytes(frame)))
    assert world.settle("alice", message_id).state == "failed"
    assert (
        world.total("chunks_received") == 0 and world.total("dropped_bad_payload", "provider") == 1
    )
    assert world.read("bob") == []
    # Untouched, it would be mostly zeros, and hold the message's id.
    (payload,) = (each for each in opened if any(each[:16]))
    assert int.from_bytes(payload).bit_count() / (8 * len(payload)) == pytest.approx(0.5, abs=0.04)
    assert message_id not in payload


@pytest.mark.parametrize("daemon", ["mixnode-1", "Sydney"])
def test_a_replay_is_refused_before_and_after_a_restart_and_a_key_rotation(start, daemon):
    world = start(*ONE_PACKET, *ROTATING, constellation=TINY)
    wiretap, nodes = Wiretap(world), world.configs[daemon].member.nodes
    crossings = wiretap.record()
    world.settle("alice", world.send("alice", "bob", "only once"))
    recorded = next(each for each in crossings if each.ends_here and each.target in nodes)

    def replay():
        before = world[daemon].scheduler.counters.copy()
        wiretap.send(recorded)
        return set(world[daemon].scheduler.counters - before)

    assert replay() == {"dropped_replay"}
    world.restart(daemon)
    assert replay() == {"dropped_unknown_key_epoch"}  # Its keys are not loaded yet.
    world.run(1)
    assert replay() == {"dropped_replay"}
    world.run(10.5 - world.now_s % 10)
    world.settle("alice", world.send("alice", "bob", "under the next key"))
    assert crossings[-1].frame[0] != recorded.frame[0]
    assert replay() == {"dropped_replay"}
    world.run(30)
    assert replay() == {"dropped_unknown_key_epoch"}
    assert [message.text for message in world.read("bob")] == ["only once", "under the next key"]


def test_keys_rotate_without_a_loss_and_the_old_are_overwritten(start, tmp_path):
    light = "traffic.rate=2", "mix.loop_rate=0", "client.exchange_rate=0.2"
    world = start(*ROTATING, *light, constellation=TINY)
    folder = world.configs["mixnode-1"].folder / "mix-keys"
    (second_name := tmp_path / "held open").hardlink_to(newest := max(folder.iterdir()))
    first_key = second_name.read_bytes()[32:64]
    world.run(75)
    assert any(first_key) and not newest.exists()
    assert not any(second_name.read_bytes()[: 32 + world.configs["mixnode-1"].node_count * 32])
    assert len(list(folder.iterdir())) <= 7
    counters = {name for daemon in world.processes for name in world[daemon].scheduler.counters}
    assert not counters & {"dropped_unknown_key_epoch", "dropped_bad_mac", "loops_lost"}
    assert world.total("packets_received") > 200


def test_a_full_replay_table_refuses_new_packets_and_forgets_none(start):
    world = start(*QUIET, "limits.replay_tags=16")
    wiretap = Wiretap(world)
    crossings = wiretap.record()
    sizes = {path: path.stat().st_size for path in world.testbed.folder.rglob("mix-keys/*")}
    world.send("alice", "bob", bytes(10_000))
    world.run(5)
    assert world.total("mixed") == 16 and world.total("dropped_replay_table_full")
    wiretap.send(next(each for each in crossings if each.ends_here))
    assert world.total("dropped_replay") == 1
    assert sizes and all(path.stat().st_size == size for path, size in sizes.items())


def offered(world):
    """Each document on offer, signed and opened."""
    offer = world.call(world.configs["directory-1"].member.peer, DOCUMENTS, [])
    roster = world.testbed.roster
    return [(signed, verify_document(signed, roster).document) for signed in offer.documents]


def answer_with(world, serial, signed):
    def answer(asked):
        asked.answer(Offer([serial], [signed]))

    world["directory-1"].endpoint.serve(DOCUMENTS, answer, lambda key: True)


@pytest.mark.parametrize("how", ["another key", "altered"])
def test_a_forged_document_is_refused_and_the_last_good_one_serves(start, how):
    world = start("traffic.rate=2", "mix.loop_rate=0", "client.exchange_rate=1")
    signed, document = offered(world)[0]
    document = msgspec.structs.replace(document, serial=document.serial + 1)
    signature = sign_digest(SigningKey.generate(), world.testbed.roster, document.digest())
    forged = document.with_signatures({0: signed[-64:] if how == "altered" else signature})
    accepted = world.total("documents", "provider")
    answer_with(world, document.serial, forged)
    world.run(2)
    assert world.total("dropped_forged_document", "provider") >= 2
    assert world.total("documents", "provider") == accepted
    assert world.settle("alice", world.send("alice", "bob", "still")).state == "delivered"
    world.restart("London")
    world.run(3)
    assert world["London"].problems() == ["no valid routes: the directory sent a forged document"]
    assert world["London"].scheduler.counters["loops_sent"] == 0


@pytest.mark.parametrize("how", ["expired", "replaced"])
def test_an_outdated_document_is_refused(start, how):
    world = start(*QUIET, "routing.epoch_s=10", "routing.fault_lag_s=0")
    signed, document = offered(world)[-1]
    if how == "replaced":
        world.fault(FaultChange("cut", Fault(satellite=5)))
    world.run(4 if how == "replaced" else document.expires_s - world.now_s + 1)
    assert document.serial not in [each.serial for _, each in offered(world)]
    accepted = world.total("documents", "provider")
    answer_with(world, document.serial, signed)
    world.run(5)
    assert world.total("dropped_outdated_document", "provider") >= 2
    assert world.total("documents", "provider") == accepted


def test_the_header_of_cover_says_just_what_that_of_data_does(start, monkeypatch):
    world = start("traffic.rate=10", "mix.loop_rate=0", "client.exchange_rate=2")
    tags, unpack = [], Tag.unpack
    monkeypatch.setattr(Tag, "unpack", lambda tag: tags.append(tag) or unpack(tag))
    world.settle("alice", world.send("alice", "bob", bytes(4000)))
    assert world.total("chunks_received") and world.total("cover_received", "provider")
    epoch, far_ends = world["London"]._routes.epochs.usable(), world.testbed.roster.provider_nodes
    forward = {unpack(tag).stamp for tag in tags if unpack(tag).purpose != Purpose.RETURN}
    assert forward == {stamp(epoch.certified, far_end) for far_end in far_ends}
