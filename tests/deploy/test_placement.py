"""What `init --hosts` and `init --compose` write, and what they refuse."""

import os
import re
import shutil
import stat

import pytest
import yaml
from click.testing import CliRunner

from orbitmix.deploy.create._command import init
from orbitmix.deploy.create._hosts import parse_hosts
from orbitmix.deploy.monitor.status import status
from orbitmix.deploy.run._commands import up
from orbitmix.deploy.testbed import Testbed
from orbitmix.errors import InputError
from orbitmix.settings import Secrets, load_config, read_roster
from tests.deploy.engines import ROOT
from tests.deploy.namespaces import run
from tests.testbeds import SMALL


def invoke(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def secrets_under(folder):
    files = [path.read_text() for path in folder.rglob("*") if path.is_file()]
    return [text for text in files if "orbitmix-secret" in text]


@pytest.fixture(scope="module")
def spread(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spread")
    hosts = "A.test, 192.0.2.2,[2001:db8:0::3]"
    return folder, invoke(init, folder, SMALL, "--hosts", hosts, "--port", 20_000)


def test_each_authority_has_a_host_and_a_draw_key_and_its_other_shards_have_neither(tmp_path):
    options = ["--set", "directory.authorities=3", "--set", "pir.shards=2", "--port", "20000"]
    hosts = ["--hosts", "a.example,b.example,c.example"]
    result = CliRunner().invoke(init, [str(tmp_path), SMALL, *options, *hosts])
    assert "provider.registration" in result.output and "testbed.metrics_token" in result.output
    authorities = read_roster(tmp_path / "roster.json").authorities
    assert [{shard.host[0] for shard in shards} for shards in authorities] == [{"a"}, {"b"}, {"c"}]
    drawers = [p.parent.name for p in tmp_path.rglob("secret.key") if Secrets.read(p).draw]
    assert sorted(drawers) == [shards[0].name for shards in authorities]


def test_every_daemon_runs_on_one_host_which_alone_has_its_key(spread):
    folder, _ = spread
    shares = {path.name: Testbed(path) for path in (folder / "hosts").iterdir()}
    assert set(shares) == {"a.test", "192.0.2.2", "2001_db8__3"}
    for name, share in shares.items():
        assert len(secrets_under(share.folder)) == len(share.daemons)
        assert "mixnode" in {daemon.role for daemon in share.daemons}
        for daemon in share.daemons:
            config = load_config(daemon.config, daemon.role)
            at = (
                config.roster.named("provider", config.own.provider)
                if config.own.provider
                else None
            )
            assert (at or config.member).host.replace(":", "_") == name
            assert config.own.listen == "::"
    keys = [daemon.peer.key for share in shares.values() for daemon in share.daemons]
    assert sorted(keys) == sorted(daemon.peer.key for daemon in Testbed(folder).everyone)
    assert len(set(secrets_under(folder))) == len(secrets_under(folder)) == len(keys) + 1


def test_init_lists_the_ports_to_open(spread):
    assert "a.test: emulator (UDP 20000), mixnode-2 (UDP 20019-20035)" in spread[1]


def test_a_command_in_the_wrong_folder_says_which_is_right(spread):
    folder, _ = spread
    with pytest.raises(InputError, match=r"no daemon runs from .* hosts/"):
        invoke(up, folder)
    with pytest.raises(InputError, match=r"has no operator\.key: the operator's folder"):
        invoke(status, folder / "hosts" / "a.test")


@pytest.mark.parametrize(
    "text",
    [
        *("", "a,A", "::2,0::2", "a b", "../up", "..", "-a", "a:22", "[::2]:22", "1.2.3.256", "7"),
        *("0.0.0.0", "::", "ff02::1", "fe80::1%eth0", "localhost,a", "127.0.0.1,::1", "a" * 64),
    ],
)
def test_unusable_hosts_are_refused(text):
    with pytest.raises(InputError, match="--hosts"):
        parse_hosts(text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--hosts", "a", "--compose"), "not both"),
        (("--hosts", "a,b,c,d,e,f", "--set", "testbed.mix_hosts=1"), "too many"),
        (("--port", 65_500), "do not fit"),
    ],
)
def test_a_refused_testbed_leaves_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        invoke(init, tmp_path / "net", SMALL, *options)
    assert not list(tmp_path.iterdir())


def compose(folder, *options):
    invoke(init, folder, SMALL, "--compose", *options)
    return yaml.safe_load((folder / "compose.yaml").read_text())


def test_each_service_gets_one_key_and_all_else_that_it_needs(tmp_path):
    folder = tmp_path / "net"
    document = compose(folder, "--users", "Zoë,zoe,7,operator,London,中")
    services = document["services"]
    assert {"zoe", "zoe-2", "client-7", "operator-2", "london-2", "client"} < set(services)
    assert all(re.fullmatch(r"[a-z][a-z0-9-]*", name) for name in services)
    assert stat.S_IMODE((folder / "containers").stat().st_mode) == 0o700
    for name, service in services.items():
        data = tmp_path / "data" / name
        data.mkdir(parents=True)
        for secret in service["secrets"]:
            source = folder / document["secrets"][secret["source"]]["file"]
            (data / secret["target"]).symlink_to(source)
        assert len(secrets_under(data)) == 1
        if name == "operator":
            hosts = {daemon.peer.address[0] for daemon in Testbed(data).everyone}
            assert hosts == set(services) - {"operator"}
        else:
            config = load_config(data / "config.toml", service["command"][1])
            assert config.own.provider or config.member.host == name
    assert len(set(secrets_under(tmp_path / "data"))) == len(services)


def test_our_compose_file_agrees_with_what_its_init_service_makes(tmp_path):
    ours = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
    maker = ours.pop("init")
    written = compose(tmp_path, *maker["command"][3:])["services"]
    assert maker["volumes"] == [f"{name}:/volumes/{name}" for name in written]
    assert list(ours) == list(written)
    del ours["operator"]  # Only ours serves the page: Swarm would publish it to everyone.
    for name, service in ours.items():
        for key in set(written[name]) - {"image", "deploy", "secrets", "volumes"}:
            assert service[key] == written[name][key]
        assert service["volumes"] == ["{source}:{target}".format(**written[name]["volumes"][0])]


AWKWARD = [
    "a",
    "y",
    "n",
    "no",
    "null",
    "1e3",
    "x",
    "x-",
    "x-ray",
    "ip6-localhost",
    "9" * 64,
    "l" * 64,
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    compose(folder, "--users", ",".join(AWKWARD))
    return folder / "compose.yaml"


def as_docker_reads(path, revision=""):
    if not shutil.which("docker"):
        pytest.skip("needs Docker's client, though no engine")
    variables = {"ORBITMIX_REVISION": revision, "DOCKER_HOST": f"unix://{path.parent}/no-engine"}
    printed = run("docker", "stack", "config", "-c", path, env=os.environ | variables).stdout
    return yaml.safe_load(printed)


def test_no_service_has_a_name_that_means_something_else(awkward):
    services = yaml.safe_load(awkward.read_text())["services"]
    assert {"a", "y", "n", "no", "null", "x", "x2", "xray", "ip6-localhost-2"} < set(services)
    assert not [name for name in services if name.startswith("x-") or len(name) > 40]
    assert not re.search(r"\s[yn][:,]", awkward.read_text())


def test_docker_gives_each_service_its_own_volume_whatever_its_name(awkward):
    services = as_docker_reads(awkward)["services"]
    assert set(services) == set(yaml.safe_load(awkward.read_text())["services"])
    for name, service in services.items():
        assert service["volumes"] == [{"type": "volume", "source": name, "target": "/data"}]


def test_each_revision_of_each_testbed_has_secrets_that_swarm_takes_for_new(awkward, tmp_path):
    compose(tmp_path)
    deployed = (awkward, ""), (awkward, "1800000000"), (tmp_path / "compose.yaml", "")
    names = [each["name"] for how in deployed for each in as_docker_reads(*how)["secrets"].values()]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_.-]{,62}[a-z0-9]", name) for name in names)
