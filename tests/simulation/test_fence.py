"""Neither stand-ins nor seeded keys reach a live daemon. tests/test_layout.py checks imports."""

import pytest

from orbitmix.noise import StaticKey
from orbitmix.settings import load_config
from orbitmix.simulation._world import World
from tests.live.network import in_process
from tests.testbeds import TINY, make_testbed


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("seeded"), constellation=TINY)


def test_no_daemon_starts_with_seeded_keys(testbed):
    commands = [[daemon.role, "--config", daemon.config] for daemon in testbed.daemons]
    for words in ["up", testbed.folder, "--detach"], *commands:
        result = in_process(*words, check=False)
        assert result.returncode == 2 and "its keys are no secret" in result.stderr


def test_a_config_from_disk_has_real_cryptography_even_beside_a_simulation(testbed, tmp_path):
    with World.copy_of(testbed, tmp_path / "net", plain=True) as world:
        for daemon in world.testbed.daemons:
            plain, real = world.configs[daemon.name], load_config(daemon.config, daemon.role)
            assert plain.geometry.layers and type(plain.static_key(bytes(32))) is not StaticKey
            assert not real.geometry.layers and type(real.static_key(bytes(32))) is StaticKey
