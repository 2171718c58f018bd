import contextlib
import itertools

import pytest

from orbitmix.simulation._world import World
from tests.testbeds import make_testbed


@pytest.fixture
def start(tmp_path):
    """Starts a small network with these settings, as often as asked, each in its own folder."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(*assignments, seed=0, real_pir=False, plain=False, **options):
            testbed = make_testbed(tmp_path / str(next(numbers)), *assignments, **options)
            return stack.enter_context(World(testbed, seed, real_pir=real_pir, plain=plain)).ready()

        yield start
