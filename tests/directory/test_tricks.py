"""Each trick of a dishonest directory ends in a refusal or an alarm that names it."""

import json
from base64 import b64decode
from collections import Counter
from random import Random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from orbitmix.delivery import Wrapper
from orbitmix.delivery._router import Router
from orbitmix.discovery import verify_document
from orbitmix.mixing import is_own_key
from orbitmix.protocol import DOCUMENTS
from orbitmix.routes import Routes, allowed_delays
from orbitmix.settings import Mixing
from orbitmix.transport import anyone
from tests.directory import dishonest
from tests.directory.dishonest import Dishonest, delays_of

FEW = "mix.share=0.25"
OLDER = "the directory keeps showing us an older document than it shows others"


@pytest.mark.parametrize(
    ("trick", "setting", "named"),
    [
        (delays_of(0), FEW, "mean delays"),
        (delays_of(0.99), FEW, "mean delays"),
        (delays_of(0.1), "mix.delays=latitude", "mean delays"),
        (delays_of(0.1), "mix.delays=centrality", "mean delays"),
        (delays_of(0.9), "mix.delays=centrality-long", "mean delays"),
        (dishonest.a_key_of_its_own, FEW, "a mix key that its node did not sign"),
        (dishonest.a_neighbours_key, FEW, "a mix key that its node did not sign"),
        (dishonest.a_lot_from_another_key_epoch, FEW, "mixes that the draw did not give"),
        (dishonest.another_key_epoch, FEW, "times do not follow"),
        (dishonest.a_friend_that_was_not_drawn, FEW, "leaves out more drawn mixes"),
        (dishonest.only_its_friends, FEW, "leaves out more drawn mixes"),
        (dishonest.routes_to_its_friends_alone, FEW, "cut off more drawn mixes"),
    ],
)
def test_nothing_is_sent_under_a_document_that_cheats(start, trick, setting, named):
    world = start(setting)
    Dishonest(world, trick)
    world.run(3)
    for provider in world["London"], world["Sydney"]:
        ((problem,), (alarm,)) = provider.problems(), provider.alarms()
        assert named in problem and named in alarm
    assert world.total("packets_sent") == 0


def test_the_same_directory_without_a_trick_is_believed(start):
    world = start(FEW)
    Dishonest(world, dishonest.no_trick)
    world.run(15)
    assert world.total("packets_received") and not world.total("documents_compared")
    assert [name for name in world.configs if world[name].problems() or world[name].alarms()] == []


@pytest.mark.parametrize(("routing", "victim"), [("provider", "London"), ("client", "alice")])
def test_two_documents_under_one_serial_are_kept_as_proof(start, routing, victim):
    world = start(FEW, f"client.routing={routing}") if routing == "client" else start(FEW)
    Dishonest(world, dishonest.two_documents_under_one_serial, victim=victim)
    world.run_until(lambda: world[victim].alarms(), 10)
    world.run(3)
    world.restart(victim)
    for name in victim, "London":
        assert "directory-1 signed two documents under one serial" in world[name].alarms()[0]
        proof = json.loads(min(world.configs[name].folder.glob("proofs/*")).read_text())
        roster = world.testbed.roster
        one, other = (verify_document(b64decode(d), roster).document for d in proof["documents"])
        assert one != other and one.serial == other.serial == proof["serial"]


@pytest.mark.parametrize(
    ("trick", "behind", "ahead"),
    [
        (dishonest.an_older_serial_for_one, "London", "Sydney"),
        (dishonest.a_newer_serial_for_one, "Sydney", "London"),
    ],
)
def test_a_serial_of_ones_own_is_noticed(start, trick, behind, ahead):
    world = start(FEW)
    Dishonest(world, trick)
    world.run_until(lambda: world[behind].alarms(), 20)
    assert (world[behind].alarms(), world[ahead].alarms()) == ([OLDER], [])


def test_a_sender_that_is_left_behind_in_silence_stops(start):
    world = start(FEW)
    Dishonest(world, dishonest.an_older_serial_for_one)
    world.ready()
    world["directory-1"].endpoint.serve(DOCUMENTS, lambda asked: asked.refuse("busy"), anyone)
    world.run_until(lambda: world["London"].problems(), 30)
    assert "replaced by one that we are not given" in world["London"].problems()[0]
    assert world["Sydney"].problems() == []


def test_a_made_up_stamp_raises_no_alarm(start):
    world = start(FEW).ready()
    serial = world["London"]._routes.epochs.usable().document.serial
    for _ in range(100):
        world["London"]._routes.gossip.hear(serial.to_bytes(8) + bytes(8))
    world.run(4)
    assert world.total("documents_compared") == 1 and world["London"].alarms() == []


def test_a_mix_key_holds_for_one_network_node_and_key_epoch(start):
    world = start(FEW).ready()
    document, roster = world["London"]._routes.epochs.usable().document, world.testbed.roster
    node, key, key_epoch = document.nodes[2], document.keys[2], document.key_epoch
    assert is_own_key(roster, node, key_epoch, key)
    assert not is_own_key(replace(roster, signing_key=bytes(32)), node, key_epoch, key)
    assert not is_own_key(roster, node ^ 1, key_epoch, key)
    assert not is_own_key(roster, node, key_epoch + 1, key)


@pytest.mark.parametrize("rule", ["uniform", "latitude", "centrality", "centrality-long"])
@pytest.mark.parametrize("scale", ["mean", "none"])
def test_an_honest_directory_can_always_keep_delays_in_bounds(rule, scale):
    bounds, rng = allowed_delays(Mixing(delays=rule, centrality_scale=scale)), Random(0)
    for most_s in 0.001, 0.1, 100:
        assert bounds.admit(bounds.hold([rng.uniform(0, most_s) for _ in range(7)]))
    assert not bounds.admit([0.0, 0.2]) and not bounds.admit([float("nan")])


@pytest.mark.parametrize("strategy", ["waypoint", "random"])
def test_trees_cannot_steer_paths_to_a_few_mixes(start, strategy):
    """Four mixes have a way each to both providers. The other 28 share satellite 40."""
    config = start(f"paths.strategy={strategy}", "paths.mixes=1").configs["London"]
    routes = Routes(48, dict.fromkeys(range(32), 0.1))
    for root in 48, 49:
        routes.add(root, [*range(4), *[40] * 44])
    for mix in range(32):
        routes.add(mix, [mix] * 48)
    epoch = SimpleNamespace(routes=routes, keys=dict.fromkeys(range(50), b""))
    epochs = SimpleNamespace(usable=lambda *ends: epoch)
    router = Router(config.settings, epochs, Wrapper(config, Random(0)), 48)
    turns = Counter(router.draw(49, True).there.path.mixes[0] for _ in range(320))
    assert len(turns) == 32 and max(turns.values()) <= 2 * 320 / 32
