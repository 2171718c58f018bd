"""Several authorities, of which one is down or lies; and what an honest one never signs."""

from collections import defaultdict

import pytest
from msgspec.structs import replace

from orbitmix.directory._vote import Vote
from orbitmix.mixing import sign_key
from orbitmix.packet import new_secret, public_key
from orbitmix.protocol import ANNOUNCE, Fault, FaultChange
from tests.directory import dishonest
from tests.directory.dishonest import Dishonest
from tests.protocol.chaos import watch_for_accusations

THREE = (
    "directory.authorities=3",
    "routing.epoch_s=6",
    "mix.key_epoch_s=12",
    "routing.fault_lag_s=0",
)


def keeps_delivering(world):
    """Beyond the life of every route and key that it began with."""
    first = world["London"]._routes.epochs.usable().document
    world.fault(FaultChange("cut", Fault(satellite=first.nodes[-1])))
    world.run(first.expires_s + 6 - world.now_s)
    assert world.settle("alice", world.send("alice", "bob", "hello"), 20).state == "delivered"
    latest = world["London"]._routes.epochs.usable(48, 49).document
    assert latest.key_epoch > first.key_epoch and first.nodes[-1] not in latest.nodes
    assert world["mixnode-1"]._mixing._cover.epochs.usable().routes.trees


def test_messages_flow_with_one_authority_down_for_good(start):
    world = start(*THREE, "pir.shards=2")
    accusations = watch_for_accusations(world)
    world.kill("directory-1"), world.kill("directory-2")
    keeps_delivering(world.ready())
    assert not accusations


def test_messages_flow_with_one_authority_lying(start):
    world = start(*THREE)
    Dishonest(world, dishonest.false_trees).vote_falsely()
    accusations = watch_for_accusations(world)
    keeps_delivering(world.ready())
    assert world["London"].alarms() == ["directory-1 sent a forged document"]
    assert ("mixnode-1", "forged_document") in accusations
    epochs, revisions = (
        world["directory-2"].scheduler.counters[n] for n in ("epochs", "tables_rebuilt")
    )
    assert revisions <= 6 * epochs


def test_one_authority_of_three_signs_nothing_that_counts(start):
    world = start(*THREE)
    world.kill("directory-2"), world.kill("directory-3")
    world.run(7)
    assert world["directory-1"].problems() == [
        "no route table: no majority: no answer from directory-2, directory-3"
    ]
    assert world.total("documents") == 0


def test_a_node_that_tells_authorities_different_keys_does_not_stop_them(start):
    world = start(*THREE)
    world.kill("directory-3")
    sydney, keybook = world.configs["Sydney"], world["directory-2"]._source._keybook

    def hear_another(asked):
        keybook._record(asked)
        for keys in asked.request if asked.caller == sydney.member.key else ():
            for real in keys.keys:
                key, signer = public_key(new_secret()), sydney.secrets.signing
                other = sign_key(
                    signer, sydney.roster, 49, keys.key_epoch, key, real.generation - 1
                )
                keybook._pages[keys.key_epoch].keys[49] = other

    world["directory-2"].endpoint.serve(ANNOUNCE, hear_another, lambda key: True)
    world.ready(5)
    assert world.settle("alice", world.send("alice", "bob", "hello"), 20).state == "delivered"


@pytest.mark.parametrize("loses", ["its clock", "its ledger"])
def test_an_honest_restart_never_signs_two_documents_under_one_serial(start, monkeypatch, loses):
    signed, sign = defaultdict(set), Vote._sign

    def record(vote, serial):
        sign(vote, serial)
        signed[serial].add(replace(vote._draft, serial=serial).digest())

    monkeypatch.setattr(Vote, "_sign", record)
    if loses == "its clock":  # At its worst, it reads just the same in every life.
        monkeypatch.setattr(Vote, "_by_the_clock", lambda vote, now_s: vote._serials.start + 5)
    world = start("routing.fault_lag_s=0").ready()
    for satellite in range(2):
        world.kill("directory-1")
        if loses == "its ledger":
            (world.configs["directory-1"].folder / "signed.json").unlink()
        world.fault(FaultChange("cut", Fault(satellite=satellite)))
        world.start("directory-1")
        world.ready().run(1)
    assert len(signed) == 6 and all(len(digests) == 1 for digests in signed.values())
    assert world["London"].alarms() == []
