"""From one seed, an idle network and a busy one put the same datagrams on every link.

The daemons' own cores run, and lose some packets on every kind of link. What is compared
is the whole list of time, link and length, so nothing is left for an observer to find.
"""

import contextlib
import itertools
from bisect import bisect
from functools import cache
from operator import itemgetter
from random import Random
from unittest import mock

import pytest
from msgspec.structs import replace

from orbitmix.addressing import UserAddress
from orbitmix.compiled import why_unavailable
from orbitmix.delivery._public import PublicSlots
from orbitmix.pir import Layout
from orbitmix.routes import PathSearch
from orbitmix.settings import Secrets
from orbitmix.simulation._world import World
from tests.anonymity.public import Operator, open_everywhere, ports
from tests.protocol.test_delivery import fill_disk
from tests.streams.ends import Pair
from tests.testbeds import ROUNDS, SMALL, TINY, make_testbed

SETTINGS = (
    "links.loss=0.01",
    "routing.epoch_s=15",
    "mix.key_epoch_s=30",
    "mix.loop_rate=0.5",
    "mix.delay_s=0.05",
    "traffic.rate=12",
    "client.exchange_rate=4",
    "limits.mailbox_messages=6",
)
USERS = ("alice", "bob", "carol")
SECONDS = 45
PUBLIC_RATE = 4  # Of the 5.1 a second that are open to it, so its queue is now long and now empty.


def noise(size):
    return Random(size).randbytes(size)


def states(world, user, ids):
    return [(sent := world.sent(user, each)).reason or sent.state for each in ids]


@contextlib.contextmanager
def in_small_pieces():
    """So that a message of a few kilobytes is passed on while it is still arriving."""
    with (
        mock.patch("orbitmix.delivery._stripes._ADAPTIVE_K", 4),
        mock.patch("orbitmix.provider._staging.PIECE_BYTES", 1000),
        mock.patch("orbitmix.client.mail._downloads.PIECE_BYTES", 1000),
    ):
        yield


def short_and_long_messages(world):
    """Each story is advanced once a second, and must have come to its end when the run does."""
    with in_small_pieces():
        sent = [world.send("alice", "bob", data) for data in [noise(9000), *[b"hi"] * 4]]
        sent += [world.send("alice", "alice", "a note to myself")]
        world.send("bob", "carol", noise(1200))
        fetched_early = False
        while states(world, "alice", sent) != ["delivered"] * 6 or not world.read("carol"):
            arriving = world["Sydney"]._mailboxes._early
            fetched_early |= bool(arriving and world.store("bob").downloads())
            yield
    assert fetched_early or world["London"].settings.in_rounds  # There its stripes come together.
    assert world.total("chunks_sent") > world.total("payload_chunks")
    assert world.total("chunks_picked_up") or not world["London"].settings.traffic.strict


def an_anonymous_message_and_its_answer(world):
    world.send("alice", "bob", "guess who", anonymous=True)
    while not (letters := world.read("bob")):
        yield
    world.send("bob", letters[0].reply_to, noise(1000))
    while not (answers := world.read("alice")):
        yield
    assert answers[0].to_pseudonym


def refusals_and_a_full_mailbox(world):
    nobody = UserAddress.of(Secrets(), 49).text(world.testbed.roster)
    unknown = world.send("alice", nobody, noise(5000))
    sent = []  # Bob reads nothing, so his inbox fills, and then his mailbox.
    while "refused: the mailbox is full" not in states(world, "alice", sent):
        sent += [world.send("alice", "bob", "more") for _ in range(2)]
        yield
    while states(world, "alice", [unknown]) != ["refused: no such mailbox"]:
        yield


def slow_and_full_disks(world):
    world.write_s = 0.7
    fill_disk(world["Sydney"]._mailboxes._db, True)
    sent = [world.send("alice", "bob", noise(6000)), world.send("alice", "carol", "slowly")]
    while states(world, "alice", sent) != ["refused: the provider's disk is full", "delivered"]:
        yield


def a_full_queue_and_full_parking(world):
    for name in world.names("provider"):
        world[name]._lot._limits = replace(world[name].settings.limits, parked_bytes=1)
    fill_disk(world["London"]._spool._db, True)
    world.send("alice", "bob", noise(20_000))
    world.send("bob", "carol", noise(3000))
    routes = world["alice"].settings.client.routing == "client"
    while not (routes or world["alice"].alarms()) or not world.read("carol"):
        yield
    assert world.total("parked_evicted")


def a_stream_and_a_refused_one(world):
    refused = Pair(world, "carol", "bob", listening=False)
    pair = Pair(world, "alice", "bob")
    pair.caller.write(b"GET /", end=True)
    pair.callee.write(noise(14_000), end=True)
    while not (pair.caller.ended and pair.callee.ended and refused.caller.fault):
        yield
    assert (pair.callee.got, pair.caller.got) == (b"GET /", noise(14_000))
    assert world.total("chunks_picked_up")


def a_parked_message(world):
    sent = world.send("alice", "bob", noise(4500))
    while states(world, "alice", [sent]) != ["delivered"]:
        yield
    assert world.total("chunks_parked")


STORIES = [
    short_and_long_messages,
    an_anonymous_message_and_its_answer,
    refusals_and_a_full_mailbox,
    slow_and_full_disks,
    a_full_queue_and_full_parking,
    a_stream_and_a_refused_one,
]
WITH_CRYPTOGRAPHY = [a_parked_message]
"""The others skip its arithmetic, which a test of the simulation shows to change no trace."""


@contextlib.contextmanager
def watched(testbed, folder, public, plain):
    """A network under the one seed, and the list of all that it has put on its links so far."""
    trace = []
    with World.copy_of(testbed, folder / "net", seed=1, plain=plain) as world:
        world.loss = 0.003
        world.taps.append(lambda *seen: trace.append((*seen[:3], len(seen[3]))))
        world.ready()
        if public:
            Operator(world).load(PUBLIC_RATE, SECONDS + 2)
        yield world, trace


@pytest.fixture(scope="module")
def first_difference(tmp_path_factory):
    @cache
    def idle(public, plain, *assignments):
        """It is shared, and runs on as far as each story needs."""
        folder = tmp_path_factory.mktemp("testbed")
        sky = TINY if public else SMALL
        testbed = make_testbed(
            folder, *SETTINGS, *assignments, constellation=sky, users=USERS, providers=3
        )
        if public:
            open_everywhere(testbed)
        quiet = watched(testbed, tmp_path_factory.mktemp("idle"), public, plain)
        return testbed, *stack.enter_context(quiet)

    def first_difference(story, *assignments, public=False):
        plain = story not in WITH_CRYPTOGRAPHY
        testbed, idle_world, quiet = idle(public, plain, *assignments)
        with watched(testbed, tmp_path_factory.mktemp("busy"), public, plain) as (world, busy):
            for second, _ in enumerate(itertools.chain(story(world), range(2))):
                assert second < SECONDS + 2, f"{story.__name__} did not come to its end"
                world.run(1)
                while idle_world.now_s < world.now_s:
                    idle_world.run(1)
                so_far = quiet[: bisect(quiet, world.now_s, key=itemgetter(0))]
                if so_far != busy:
                    return next(p for p in itertools.zip_longest(so_far, busy) if p[0] != p[1])
        assert len(busy) > 1000
        ways_out = {ports(testbed, name)[1] for name in world.names("provider")}
        assert not public or sum(to_port in ways_out for _, _, to_port, _ in busy) > 30
        return None

    with contextlib.ExitStack() as stack:
        # So that lookups have a choice.
        stack.enter_context(mock.patch.object(Layout, "records_per_block", 1))
        yield first_difference


def results_of(monkeypatch, kind, method):
    """What the method gives from now on."""
    results, original = [], getattr(kind, method)
    monkeypatch.setattr(
        kind, method, lambda *what: (results.append(original(*what)), results[-1])[1]
    )
    return results


@pytest.mark.xdist_group("identical traces")  # They share the idle runs.
class TestTraces:
    @pytest.mark.parametrize("story", STORIES)
    @pytest.mark.parametrize("routing", ["provider", "client"])
    def test_no_link_shows_anything_of_messages(self, first_difference, routing, story):
        assert first_difference(story, f"client.routing={routing}") is None

    @pytest.mark.parametrize(
        ("routing", "story"),
        [
            ("provider", a_stream_and_a_refused_one),
            ("client", an_anonymous_message_and_its_answer),
            *(
                pytest.param(routing, story, marks=pytest.mark.long)
                for routing in ("provider", "client")
                for story in STORIES
            ),
        ],
    )
    def test_nor_in_rounds(self, first_difference, routing, story):
        assert first_difference(story, *ROUNDS, f"client.routing={routing}") is None

    def test_nor_with_three_authorities_and_all_repair_end_to_end(self, first_difference):
        settings = "directory.authorities=3", "links.retries=0"
        assert first_difference(short_and_long_messages, *settings) is None

    @pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")
    def test_nor_on_perfect_links_where_busy_daemons_compile(self, first_difference, monkeypatch):
        from orbitmix.compiled.fast_path import CompiledFastPath
        from orbitmix.compiled.paths import CompiledSearch

        offered = results_of(monkeypatch, CompiledFastPath, "offer")
        searches = results_of(monkeypatch, CompiledSearch, "choose")
        interpreted = results_of(monkeypatch, PathSearch, "choose")
        assert first_difference(a_parked_message, "links.loss=0", "testbed.busy=true") is None
        assert sum(offered) > max(1000, len(offered) / 2), "the fast path took too few datagrams"
        assert len(searches) > 2 * len(interpreted), "too few paths were found by compiled code"

    @pytest.mark.long
    @pytest.mark.parametrize("routing", ["provider", "client"])
    def test_nor_when_routes_are_downloaded(self, first_difference, routing):
        settings = "pir.mode=download", "pir.shards=2", f"client.routing={routing}"
        assert first_difference(short_and_long_messages, *settings) is None

    @pytest.mark.long
    def test_nor_on_walks_where_every_satellite_mixes(self, first_difference):
        settings = "paths.strategy=walk", "paths.length=8", "paths.mixes=all"
        assert first_difference(a_parked_message, *settings) is None

    def test_the_same_comparison_fails_when_strict_is_off(self, first_difference):
        assert first_difference(short_and_long_messages, "traffic.strict=false")

    @pytest.mark.parametrize("routing", ["provider", "client"])
    def test_nor_with_public_traffic_whose_way_out_is_watched_too(self, first_difference, routing):
        assert first_difference(a_parked_message, f"client.routing={routing}", public=True) is None

    def test_which_fails_if_messages_go_before_public_datagrams(self, first_difference):
        fill = PublicSlots._fill

        def unless_a_message_waits(slots, leaves_s):
            return not slots._send.__self__._tasks.providers() and fill(slots, leaves_s)

        with mock.patch.object(PublicSlots, "_fill", unless_a_message_waits):
            assert first_difference(a_parked_message, "client.routing=provider", public=True)
