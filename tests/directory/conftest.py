import contextlib
from functools import cache
from itertools import count

import pytest

from orbitmix.simulation._world import World
from tests.testbeds import make_testbed

LIGHT = ("traffic.rate=2", "mix.loop_rate=0", "client.exchange_rate=0.5", "mix.delay_s=0.05")


@pytest.fixture(scope="session", params=["pir", pytest.param("download", marks=pytest.mark.long)])
def testbed_with(tmp_path_factory, request):
    mode = f"pir.mode={request.param}"

    @cache
    def testbed_with(*assignments):
        return make_testbed(tmp_path_factory.mktemp("testbed"), *LIGHT, mode, *assignments)

    return testbed_with


@pytest.fixture
def start(testbed_with, tmp_path):
    """Starts a small, quiet network. It is not ready yet."""
    with contextlib.ExitStack() as stack:
        folders = (tmp_path / str(number) for number in count())
        yield lambda *assignments: stack.enter_context(
            World.copy_of(testbed_with(*assignments), next(folders), plain=True)
        )
