"""Only a local setting can name code. Each test offers a process the name of a file from outside,
and that file leaves a mark if it is run."""

import http.client
import shutil
from unittest import mock
from urllib.parse import urlsplit

import msgspec
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from orbitmix import protocol
from orbitmix.cli import orbitmix
from orbitmix.deploy.run._upgrade import _usable_share
from orbitmix.deploy.view import serve_page
from orbitmix.discovery import Document
from orbitmix.errors import InputError
from orbitmix.plugins import KINDS, LINK_RULE, PATH_STRATEGY, load
from orbitmix.settings import LinkSettings, Roster, Settings, load_config
from orbitmix.simulation._world import World
from orbitmix.transport import Method
from tests.testbeds import TINY, make_testbed

QUIET = "routing.epoch_s=4", "traffic.rate=5", "mix.loop_rate=0"


@pytest.fixture
def bait(write, tmp_path):
    """Its name. The test fails if it was run."""
    mark = tmp_path / "mark"
    name = f"{write('bait.py', f'open({str(mark)!r}, chr(119)).close(); f = print')}:f"
    yield name
    assert not mark.exists()
    load(LINK_RULE, name)
    assert mark.exists()


def structs_in(kind):
    if isinstance(kind, msgspec.inspect.StructType):
        yield kind.cls
    parts = msgspec.structs.astuple(kind) if isinstance(kind, msgspec.Struct) else ()
    for part in kind if isinstance(kind, tuple) else parts:
        yield from structs_in(part)


def test_the_schedule_alone_carries_a_section_of_settings():
    methods = [each for each in vars(protocol).values() if isinstance(each, Method)]
    sections = {field.type for field in msgspec.structs.fields(Settings)} | {Settings}
    carriers = {
        (kind, section)
        for kind in [Document, Roster, *(part for m in methods for part in (m.request, m.response))]
        for section in sections & set(structs_in(msgspec.inspect.type_info(kind)))
    }
    assert carriers == {(protocol.Schedule, LinkSettings)}


def test_names_in_a_schedule_a_roster_or_a_message_are_not_run(bait, tmp_path):
    testbed = make_testbed(tmp_path / "net", *QUIET, constellation=TINY)
    with World(testbed, plain=True) as world:
        emulator = world["emulator"]
        emulator._link_settings = replace(emulator._link_settings, model=bait)
        for name in world.configs.keys() - {"emulator"}:
            world.configs[name].roster.satellites[0] = bait
            world.restart(name)
        world.ready().send("alice", "bob", bait)
        assert world.receive("bob")[0].text == bait
        assert world["mixnode-1"]._links.schedule.latest.links.model == bait


def test_the_live_page_takes_no_settings(bait, tmp_path):
    testbed = make_testbed(tmp_path / "net", constellation=TINY)
    query = "&".join(f"{kind.setting}={bait}" for kind in KINDS)
    with serve_page(testbed, port=0) as address:
        for verb, status in ("GET", 200), ("POST", 501):
            page = http.client.HTTPConnection(urlsplit(address).netloc)
            page.request(verb, f"/network.json?{query}")
            assert page.getresponse().status == status
            page.close()


def name_in_settings(folder, old, name):
    path = folder / "settings.toml"
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, f'{old.partition("=")[0]}= "{name}"'))


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_a_client_runs_no_rule_that_its_operator_s_settings_name(bait, tmp_path, routing):
    testbed = make_testbed(
        tmp_path / "net", f"client.routing={routing}", *QUIET, constellation=TINY
    )
    theirs = shutil.copytree(testbed.folder, tmp_path / "theirs")
    name_in_settings(theirs, 'delays = "uniform"', bait)
    name_in_settings(theirs, 'model = "grid"', bait)
    if routing == "provider":
        name_in_settings(theirs, 'strategy = "waypoint"', bait)
    with World(testbed, plain=True) as world:
        world.configs["alice"] = load_config(theirs / "users/alice/config.toml", "client")
        world.restart("alice")
        world.run(6)
    with pytest.raises(InputError, match="name code"):
        _usable_share(testbed.roster, theirs)


def test_a_client_that_routes_runs_a_strategy_only_if_its_user_says_so(bait, tmp_path):
    net = make_testbed(tmp_path / "net", "client.routing=client", constellation=TINY).folder
    name_in_settings(net, 'strategy = "waypoint"', bait)
    with pytest.raises(InputError, match=r"operator's code, 'bait.py:f'.* trust_code = true"):
        load_config(path := net / "users/alice/config.toml", "client")
    path.write_text("trust_code = true\n" + path.read_text())
    assert load_config(path, "client").settings.paths.strategy == bait
    create = ["identity", "create", "--home", str(tmp_path / "carol"), "--network", str(net)]
    with pytest.raises(InputError, match="add --trust-code"):
        CliRunner().invoke(orbitmix, create, catch_exceptions=False)
    assert not (tmp_path / "carol").exists()


def test_a_strategy_reaches_the_testbed_s_users_and_a_stranger_who_trusts_it(write, tmp_path):
    write("r.py", "f = lambda request: []")
    settings = "client.routing=client", "paths.strategy=r.py:f"
    net = make_testbed(tmp_path / "net", *settings, constellation=TINY).folder
    create = ["identity", "create", "--home", "carol", "--network", str(net), "--trust-code"]
    with mock.patch("orbitmix.client.mail._home.Home.register"):
        CliRunner().invoke(orbitmix, create, catch_exceptions=False)
    for home, holder in (net / "users/alice", net), (tmp_path / "carol", tmp_path / "carol"):
        strategy = load_config(home / "config.toml", "client").settings.paths.strategy
        assert strategy == f"{holder}/path_strategy.py:f"
        assert load(PATH_STRATEGY, strategy)(None) == []
