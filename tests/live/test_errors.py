"""Every mistake gets one clear line, and an exit status that says whose it was."""

import contextlib
import socket

import pytest

from orbitmix.deploy.testbed import Testbed
from tests.live.network import Network, in_process, orbitmix
from tests.testbeds import SMALL

pytestmark = pytest.mark.xdist_group("errors")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return Network(tmp_path_factory.mktemp("stopped") / "net", constellation=SMALL)


def fails(network, line, code, cause):
    run = orbitmix if line.startswith(("demo", "up", "mixnode", "sned")) else in_process
    with contextlib.chdir(network.folder.parent):
        result = run(*line.split(), check=False)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (code, "", 1)
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("demo missing.tle", 2, "no such file or preset: 'missing.tle'"),
        ("init new --set links.loss=2", 2, "links.loss must be"),
        ("init new --set links.model=mesh", 2, "mesh"),
        ("init new --set links.model=range:10", 2, "too few for paths of 4 mixes"),
        ("init new --users ../eve", 2, "not a usable name"),
        ("init net", 2, "net is not empty"),
        ("up nowhere", 2, "nowhere is not a testbed"),
        ("status net", 1, "net is not running"),
        ("send --home net/users/alice carol hi", 2, "unknown recipient 'carol'"),
        ("send --home net/users/alice bob --file missing", 2, "cannot read missing"),
        ("send --home net/users/alice bob hi --wait nan", 2, "--wait"),
        ("recv --home net", 2, "net is not a user's home"),
        ("provider --config missing.toml", 2, "missing.toml"),
        ("sned", 2, "No such command"),
    ],
)
def test_one_line(network, line, code, cause):
    fails(network, line, code, cause)
    assert not (network.folder.parent / "new").exists()


@pytest.mark.parametrize(
    "line", ["up net", "up net --detach", "mixnode --config net/daemons/mixnode-1/config.toml"]
)
def test_a_port_in_use(network, line):
    port = Testbed(network.folder).roster.named("mixnode", "mixnode-1").port + 3
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", port))
        fails(network, line, 1, f"port {port}")


def test_testbeds_side_by_side_have_ports_of_their_own(network, tmp_path):
    def ports(folder):
        return {port for daemon in Testbed(folder).daemons for port in daemon.ports}

    assert ports(network.folder).isdisjoint(ports(Network(tmp_path / "other").folder))
