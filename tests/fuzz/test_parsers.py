from random import Random

import pytest

from orbitmix.protocol import STATUS, Nothing
from tests.fuzz.targets import SETTINGS, feed, make_targets, mutate
from tests.world import World, make_testbed


@pytest.mark.parametrize("seed", range(3))
def test_no_input_to_any_parser_breaks_a_daemon(tmp_path, seed):
    rng = Random(seed)
    with World(make_testbed(tmp_path, *SETTINGS), seed).ready() as world:
        targets = make_targets(world)
        assert len(targets) > 30
        for target in targets.values():
            for _ in range(120):
                feed(target, mutate(target.example(rng), rng))
            world.run(0.2)
        for member in world.testbed.roster.members:
            assert world.call(member.peer, STATUS, Nothing()).counters is not None
