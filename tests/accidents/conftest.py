import shutil

import pytest

from orbitmix.simulation._world import World
from tests.testbeds import make_testbed


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("accidents") / "net", "traffic.rate=5")


@pytest.fixture
def world(pristine, tmp_path):
    with World.copy_of(pristine, tmp_path / "net", plain=True) as world:
        yield world.ready()


@pytest.fixture
def home(pristine, tmp_path):
    """Bob's, in a testbed that is not running."""
    return shutil.copytree(pristine.folder, tmp_path / "stopped") / "users" / "bob"
