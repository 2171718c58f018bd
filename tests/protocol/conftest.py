import contextlib

import pytest

from orbitmix.simulation._world import World
from tests.testbeds import make_testbed


@pytest.fixture
def start(tmp_path):
    """Starts a small network with these settings, and waits until it is ready."""
    with contextlib.ExitStack() as stack:

        def start(*assignments, seed=0, real_pir=False, **options):
            testbed = make_testbed(tmp_path / "net", *assignments, **options)
            return stack.enter_context(
                World(testbed, seed, real_pir=real_pir, plain=not real_pir)
            ).ready()

        yield start
