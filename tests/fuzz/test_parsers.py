from random import Random

import pytest

from orbitmix.protocol import STATUS, Nothing
from orbitmix.simulation._world import World
from tests.fuzz.targets import SETTINGS, feed, make_targets, mutate
from tests.testbeds import make_testbed

NEED_A_KEY = {"control-datagram", "link-datagram", "reply"}
"""These get noise, which must fail authentication. Other targets feed what lies behind them."""


@pytest.mark.parametrize("seed", range(2))
def test_no_input_to_any_parser_breaks_a_daemon(tmp_path, seed):
    rng = Random(seed)
    with World(make_testbed(tmp_path, *SETTINGS), seed).ready() as world:
        targets = make_targets(world)
        assert len(targets) > 30
        refuse_all = set()
        for name, target in targets.items():
            if not sum(feed(target, mutate(target.example(rng), rng)) for _ in range(120)):
                refuse_all.add(name)
            world.run(0.2)
        # A target that refuses every input has had only its first check tested.
        assert refuse_all == NEED_A_KEY

        world.ready()
        for member in world.testbed.roster.members:
            assert world.call(member.peer, STATUS, Nothing()).problems == []
        message_id = world.send("bob", "alice", "still here")
        assert world.settle("bob", message_id).state == "delivered"
        world.run(3)
        assert [message.text for message in world.read("alice") if message] == ["still here"]
