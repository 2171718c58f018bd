"""`fault cut` says "is cut" only of a link that exists."""

from itertools import combinations
from random import Random

import pytest

from orbitmix.deploy.control.fault import describe_outage
from orbitmix.protocol import Fault, FaultChange
from orbitmix.settings.constellation import topology_of
from orbitmix.simulation._world import World
from tests.live.network import in_process
from tests.testbeds import TINY, make_testbed


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("faults"), constellation=TINY)


@pytest.mark.parametrize(
    ("ends", "cause"),
    [("5 5", "joins two nodes"), ("London 16", "joins two nodes"), ("London Sydney", "no link")],
)
def test_a_link_that_can_never_exist_is_refused(testbed, ends, cause):
    result = in_process("fault", testbed.folder, "cut", "--link", *ends.split(), check=False)
    assert result.returncode == 2 and cause in result.stderr


def test_the_listing_tells_links_that_exist_from_those_that_may_come_up(testbed):
    topology = topology_of(testbed.roster, testbed.settings, testbed.folder)
    existing = {
        frozenset(pair) for pair in topology.at(topology.constellation.start_s).pairs.tolist()
    }
    links = [tuple(Random(sum(pair)).sample(pair, 2)) for pair in combinations(range(17), 2)]
    with World(testbed) as world:
        outages = world.fault(*(FaultChange("cut", Fault(link=link)) for link in links))
        lines = [describe_outage(each, testbed.roster, world.now_s) for each in outages]
    assert [line.endswith("is cut") for line in lines] == [set(each) in existing for each in links]
    assert all(line.endswith(("is cut", "no such link now")) for line in lines)
