"""Each trick of a dishonest directory ends in a refusal or an alarm that names it."""

import dataclasses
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
from orbitmix.mixing import LoopWatch, is_own_key
from orbitmix.protocol import DOCUMENTS
from orbitmix.routes import Routes, allowed_delays
from orbitmix.settings import Mixing, Paths, load_config
from orbitmix.simulation._world import World
from orbitmix.transport import Scheduler, anyone
from tests.directory import dishonest
from tests.directory.dishonest import Dishonest, delays_of

FEW = "mix.share=0.25"
OLDER = "the directory keeps showing us an older document than it shows others"


@pytest.fixture(scope="module")
def shared(testbed_with, tmp_path_factory):
    with World.copy_of(
        testbed_with(FEW), tmp_path_factory.mktemp("shared") / "net", plain=True
    ) as world:
        yield world.ready()


def assert_refused(world, trick, named):
    if "Sydney" in world.processes:  # London would answer its round trips.
        world.kill("Sydney")
        world.run(5)  # Until the last of them has left the mixes.
    Dishonest(world, trick)
    world.restart("London")
    world.run(1.5)
    (problem,), (alarm,) = world["London"]._routes.problems(), world["London"].alarms()
    assert named in problem and named in alarm
    assert world["London"].scheduler.counters["packets_sent"] == 0


@pytest.mark.xdist_group("one dishonest directory")
@pytest.mark.parametrize(
    ("trick", "named"),
    [
        (delays_of(0), "mean delays"),
        (delays_of(0.99), "mean delays"),
        (dishonest.a_key_of_its_own, "a mix key that its node did not sign"),
        (dishonest.a_neighbours_key, "a mix key that its node did not sign"),
        (dishonest.a_lot_from_another_key_epoch, "mixes that the draw did not give"),
        (dishonest.another_key_epoch, "times do not follow"),
        (dishonest.a_friend_that_was_not_drawn, "leaves out more drawn mixes"),
        (dishonest.only_its_friends, "leaves out more drawn mixes"),
        (dishonest.routes_to_its_friends_alone, "cut off more drawn mixes"),
    ],
)
def test_nothing_is_sent_under_a_document_that_cheats(shared, trick, named):
    assert_refused(shared, trick, named)


@pytest.mark.parametrize(
    ("rule", "factor"), [("latitude", 0.1), ("centrality", 0.1), ("centrality-long", 0.9)]
)
def test_delays_are_held_to_every_rule(start, rule, factor):
    assert_refused(start(f"mix.delays={rule}").ready(), delays_of(factor), "mean delays")


def test_the_same_directory_without_a_trick_is_believed(start):
    world = start(FEW)
    Dishonest(world, dishonest.no_trick)
    world.run(6)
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


@pytest.mark.xdist_group("one dishonest directory")
def test_a_mix_key_holds_for_one_network_node_and_key_epoch(shared):
    roster, (table, *_) = shared.testbed.roster, shared["directory-1"]._source._published()
    document = verify_document(table.signed, roster).document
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
def test_trees_cannot_steer_paths_to_a_few_mixes(testbed_with, strategy):
    """Four mixes have a way each to both providers. The other 28 share satellite 40."""
    config = load_config(testbed_with(FEW).folder / "daemons/London/config.toml", "provider")
    settings = replace(config.settings, paths=Paths(strategy=strategy, mixes=1))
    config = dataclasses.replace(config, settings=settings)
    routes = Routes(48, dict.fromkeys(range(32), 0.1))
    for root in 48, 49:
        routes.add(root, [*range(4), *[40] * 44])
    for mix in range(32):
        routes.add(mix, [mix] * 48)
    epoch = SimpleNamespace(routes=routes, keys=dict.fromkeys(range(50), b""))
    epochs = SimpleNamespace(usable=lambda *ends, in_s: epoch)
    wrapper = Wrapper(config, Scheduler(0.0, 100), Random(0))
    router = Router(config.settings, epochs, wrapper, 48, LoopWatch([]))
    turns = Counter(router.draw(49, True).there.path.mixes[0] for _ in range(320))
    assert len(turns) == 32 and set(turns.values()) == {10}
