import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """A run starts with an empty cache, and its workers share it: it keeps their ports apart.

    The processes that it starts get no larger socket buffers than most users' do.
    """
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(prefix="orbitmix-cache-")
        config.add_cleanup(cache.cleanup)
        os.environ["XDG_CACHE_HOME"] = cache.name
        paths = str(Path(__file__).with_name("stock_linux")), os.environ.get("PYTHONPATH")
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


def pytest_collection_finish():
    """Every library is loaded by now, and full collections need not go through them all."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names: they may hold a time or a key, and workers must agree."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def real_data():
    """The folder of real element sets, which are not ours to ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ORBITMIX_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real element sets: set ORBITMIX_DATA to their folder")
    return folder.resolve()
