"""In rounds a coalition sees the very same whether A writes to B and C to D, or A to D and C to B.

The second run differs from the first only by a change of secret coins that is as likely as they
are: A draws what C drew and C what A drew, and each honest mix's shuffle is composed with the swap
of their packets. So the two views have one distribution, and no attack can tell them apart.
"""

from functools import cache
from random import Random
from unittest import mock

import pytest

from orbitmix.mixnode._chain_mixing import ChainMixing
from orbitmix.simulation._world import World
from tests.anonymity.coalition import Coalition
from tests.testbeds import ROUNDS, make_testbed

SETTINGS = "links.loss=0.01", "traffic.rate=12", "client.exchange_rate=4", "mix.loop_rate=0"
POISSON = ("paths.mixes=4",)
AS_IS, SWAPPED = {"a": "b", "c": "d"}, {"a": "d", "c": "b"}
MAIL = {"b": [(1, 4000), (3, 100)], "d": [(0, 300), (2, 2500)]}  # When, and how many bytes.
SECONDS = 16
QUICK = ("provider", 1), ("client", 3)
"""Routings, and the honest mix's place. These skip the arithmetic of cryptography."""


class Swapping:
    """A mix's generator, which first swaps the packets of two senders if the mix is honest."""

    def __init__(self, rng, coalition, senders, honest_frames):
        self.rng, self.coalition, self.senders, self.honest = rng, coalition, senders, honest_frames

    def sample(self, packets, count):
        packets, names = list(packets), [self.coalition.name(each.frame) for each in packets]
        makers = [self.coalition.maker.get(name) for name in names]
        if self.honest(packets) and set(self.senders) <= set(makers):
            one, other = map(makers.index, self.senders)
            packets[one], packets[other] = packets[other], packets[one]
        return self.rng.sample(packets, count)


def play(testbed, folder, partners, place, plain):
    """The coalition, and the honest mixes: the one at `place` in each chain."""
    with World.copy_of(testbed, folder / "net", seed=1, plain=plain) as world:
        routes = testbed.settings.client.routing == "client"
        home = {user: world.configs[user].own.provider for user in "abcd"}
        senders = {user: user if routes else home[user] for user in "ac"}
        coalition = Coalition(world, [home[user] for user in ("abcd" if routes else "bd")])
        for user, name in senders.items():
            sender = world[name]._routing.sender if routes else world[name]._sender
            sender._tasks.rng.seed((partners or AS_IS)[user])
            if testbed.settings.in_rounds:  # Otherwise these draws show on the sender's uplink.
                sender._policy.rng.seed((partners or AS_IS)[user])

        def honest():
            epoch = world[home["b"]]._routes.epochs.usable()
            return {chain[place] for chain in epoch.chains} or set(epoch.routes.mixes)

        def is_honest(packets):
            chains = world[home["b"]]._routes.epochs.usable().chains
            before = {chain[place - 1] for chain in chains}
            if place:
                return any(each.before in before for each in packets)
            return any(each.before in testbed.roster.provider_nodes for each in packets)

        if partners == SWAPPED and testbed.settings.in_rounds:
            for name in world.names("mixnode"):
                mixing = world[name]._mixing
                mixing._rng = Swapping(mixing._rng, coalition, senders.values(), is_honest)
        with coalition.inside_providers():
            world.ready().run(1)
            for second in range(SECONDS):
                for user, partner in partners.items():
                    for size in [size for at_s, size in MAIL[partner] if at_s == second]:
                        world.send(user, partner, Random(size).randbytes(size))
                world.run(1)
        if partners:
            assert [len(world.read(user)) for user in "bd"] == [2, 2]
            assert world.total("chunks_picked_up")
        return coalition, honest()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @cache
    def testbed(settings):
        folder = tmp_path_factory.mktemp("testbed")
        return make_testbed(folder, *SETTINGS, *settings, users="abcd", providers=4)

    @cache
    def run(settings, partners, place, variant):
        folder, plain = tmp_path_factory.mktemp("run"), variant != "with cryptography"
        return play(testbed(settings), folder, dict(partners), place, plain)

    return lambda settings, partners, place=1, variant="": run(
        settings, tuple(partners.items()), place, variant
    )


def first_difference(one, other, honest=None):
    views = [each.view(ours if honest is None else honest) for each, ours in (one, other)]
    assert min(map(len, views)) > 5000
    return next(((a, b) for a, b in zip(*views, strict=False) if a != b), None)


@pytest.mark.xdist_group("interchangeable senders")  # They share runs.
class TestViews:
    @pytest.mark.parametrize(
        ("routing", "place"),
        [
            *QUICK,
            *(pytest.param("provider", place, marks=pytest.mark.long) for place in (0, 2, 3)),
            *(pytest.param("client", place, marks=pytest.mark.long) for place in (0, 1, 2)),
        ],
    )
    def test_one_honest_mix_in_each_chain_hides_the_pairs(self, run, routing, place):
        settings = *ROUNDS, f"client.routing={routing}", "client.packet_rate=8"
        variant = "" if (routing, place) in QUICK else "with cryptography"
        one, other = (run(settings, partners, place, variant) for partners in (AS_IS, SWAPPED))
        assert first_difference(one, other) is None
        assert one[0].datagrams == other[0].datagrams == run(settings, {}, place)[0].datagrams

    def test_the_views_differ_if_every_mix_of_a_chain_is_corrupt(self, run):
        settings = *ROUNDS, "client.routing=provider", "client.packet_rate=8"
        one, other = run(settings, AS_IS), run(settings, SWAPPED)
        assert first_difference(one, other, honest=set(sorted(one[1])[1:]))

    def test_they_differ_with_no_shuffle(self, run):
        with mock.patch.object(ChainMixing, "_shuffled", lambda self, packets: packets):
            runs = [run(ROUNDS, partners, variant="no shuffle") for partners in (AS_IS, SWAPPED)]
        assert first_difference(*runs)

    def test_they_differ_under_poisson_mixing_even_if_every_mix_is_honest(self, run):
        assert first_difference(run(POISSON, AS_IS), run(POISSON, SWAPPED))
