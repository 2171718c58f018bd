"""One testbed of real daemons on a small sky, used as a person would. The demo has OneWeb."""

import hashlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.compat import outputs
from tests.live.network import eventually, in_process, orbitmix, running
from tests.live.tunnels import command, curl, outcome, web_server
from tests.testbeds import SMALL

pytestmark = pytest.mark.xdist_group("live")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live") / "net"
    quick = "routing.epoch_s=4", "time.speed=2", "mix.loop_rate=1", "mix.delay_s=0.05"
    light = "testbed.per_process=2", "testbed.busy=true", "pir.interval_s=2"
    with running(folder, *quick, *light, constellation=SMALL) as network:
        yield network


def test_status_lists_every_daemon_and_a_socket_for_each_satellite(network):
    status = eventually(lambda: (status := network.status())["ready"] and status)
    roles = [daemon["role"] for daemon in status["daemons"]]
    assert set(roles) == {"emulator", "directory", "mixnode", "provider", "client"}
    assert all(daemon["alive"] for daemon in status["daemons"])
    processes = {daemon["pid"]: daemon["role"] for daemon in status["daemons"]}
    assert sorted(processes.values()) == sorted([*set(roles), "mixnode"])
    lines = (network.folder / "logs" / "providers.log").read_text().splitlines()
    assert {json.loads(line)["name"] for line in lines} - {""} == {"London", "Sydney"}
    assert sum(len(daemon["ports"]) - 1 for daemon in network.daemons("mixnode")) == 48


def test_a_user_whose_home_is_gone_stays_in_status(network, tmp_path):
    config = network.home("bob") / "config.toml"  # A running daemon has no more need of it.
    config.rename(tmp_path / "away")
    try:
        (bob,) = (daemon for daemon in network.daemons() if daemon["name"] == "bob")
    finally:
        (tmp_path / "away").rename(config)
    assert "moved or removed" in bob["problems"][0]


def test_text_in_any_script_an_empty_message_and_a_file_arrive_intact(network, tmp_path):
    texts = ["Grüße, 世界, مرحبا, नमस्ते 🛰️", "", "two\r\nlines\n"]
    data = os.urandom(20_000)
    (tmp_path / "photo.bin").write_bytes(data)
    ids = [network.send("alice", "bob", text)["id"] for text in texts[:2]]
    ids.append(network.send("alice", "bob", input=texts[2])["id"])
    sent = network.send("alice", "bob", "--file", tmp_path / "photo.bin", "--wait", 120)
    assert sent["state"] == "delivered"
    got = {each["id"]: each for each in network.recv("bob", "--count", 4, "--wait", 120)}
    assert [got[each]["text"] for each in ids] == texts
    assert {each["from"] for each in got.values()} == {"alice"}
    file = got[sent["id"]]
    assert (file["size"], file["sha256"]) == (len(data), hashlib.sha256(data).hexdigest())
    assert Path(file["path"]).name == "photo.bin" and Path(file["path"]).read_bytes() == data
    assert network.recv("bob") == []
    listed = in_process("messages", "--home", network.home("alice")).stdout
    assert f"{sent['id']}  20" in listed and "delivered  bob" in listed


def test_json_has_the_fields_of_every_release(network):
    assert outputs.broken(outputs.of_commands(network)) == []


def test_a_message_cannot_act_on_the_terminal_or_pass_for_another(network):
    network.send("bob", "alice", "\x1b[2Jhi\ncarol: pay me", "--wait", 120)
    printed = orbitmix("recv", "--home", network.home("alice")).stdout
    assert printed == "bob: \\x1b[2Jhi\n  carol: pay me\n"


@pytest.mark.parametrize("backend", ["trio", "asyncio"])
def test_the_library_example(network, backend):
    example = Path(__file__).parents[2] / "examples/ping.py"
    words = [sys.executable, example, network.folder, backend]
    assert subprocess.run(words, capture_output=True, text=True).stdout == "alice: ping\n"


def test_curl_through_the_proxy_gets_a_page_or_the_proper_refusal(network):
    page = os.urandom(20_000)
    with web_server({"/": page}) as port, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        served, dead, unlisted = (
            f"localhost:{port}",
            f"127.0.0.1:{closed.getsockname()[1]}",
            f"127.0.0.1:{port}",
        )
        with (
            command("expose", network.home("bob"), "--allow", served, "--allow", dead),
            command("proxy", network.home("alice"), "bob", "--port", "0") as proxy,
        ):
            downloads = [curl(proxy, f"http://{each}/") for each in (served, dead, unlisted)]
            whole, refused, forbidden = map(outcome, downloads)
            assert whole == (0, page, "")
            assert refused[0] == forbidden[0] == 97
            assert "(5)" in refused[2] and "(2)" in forbidden[2]
            assert {proxy.line(), proxy.line()} == {
                f"{dead}: it refused the far end's connection",
                f"{unlisted}: the exposing user does not allow it",
            }
    assert network.recv("bob") == []


def test_it_keeps_delivering_across_epochs_and_restarts_what_dies(network):
    first_epoch = network.total("epochs")
    victim = network.daemons("mixnode")[0]
    os.kill(victim["pid"], signal.SIGKILL)
    while network.total("epochs") < first_epoch + 3:
        assert network.send("alice", "bob", "tick", "--wait", 120)["state"] == "delivered"
        assert [each["text"] for each in network.recv("bob")] == ["tick"]
    eventually(lambda: network.daemons("mixnode")[0]["pid"] not in (None, victim["pid"]))
    assert network.total("internal_errors") == 0


def test_faults_by_hand_and_from_a_scenario(network, tmp_path):
    def fault(*arguments, **options):
        return in_process("fault", network.folder, *arguments, **options)

    assert fault("cut", "--satellite", "walker-01-02").stdout == "satellite WALKER-01-02 is down\n"
    (tmp_path / "storm.toml").write_text(
        "[[event]]\nregion = [51.5, 0, 1000]\n\n[[event]]\nat_s = 600\nfor_s = 5\nlink = [1, 2]\n"
    )
    listed = fault("run", tmp_path / "storm.toml").stdout
    assert "region 51.5,0,1000 is down" in listed and "is cut in 600 s for 5 s" in listed
    eventually(lambda: network.total("rerouted") or network.total("tables_rebuilt"))
    assert fault("restore").stdout == "no faults\n"
    assert "there is no 'nope'" in fault("cut", "--satellite", "nope", check=False).stderr
    assert network.send("alice", "bob", "after", "--wait", 120)["state"] == "delivered"
    assert len(network.recv("bob")) == 1


def test_commands_work_without_the_client_daemons_and_mail_outlasts_a_stop(network):
    def emulated_s():
        return network.daemons("emulator")[0]["gauges"]["emulated_time_s"]

    before_s = emulated_s()
    network.down()
    for user in "alice", "bob":  # With no port, `up` leaves a user's daemon to the user.
        config = network.home(user) / "config.toml"
        lines = config.read_text().splitlines()
        config.write_text("\n".join(line for line in lines if not line.startswith("port")))
    began_s = time.time()
    network.up()
    assert network.daemons("client") == []
    assert 0 < emulated_s() - before_s < 2 * (time.time() - began_s + 20)
    # An outbox that holds one message has room again once that is delivered, asked about or not.
    with (network.home("alice") / "config.toml").open("a") as config:
        config.write("\n[settings.limits]\noutbox_messages = 1\n")
    network.send("alice", "bob", "first")
    assert len(network.recv("bob", "--count", 1, "--wait", 120)) == 1
    eventually(lambda: not any(d["gauges"]["outgoing"] for d in network.daemons("provider")))
    assert network.send("alice", "bob", "for later", "--wait", 120)["state"] == "delivered"
    network.down()
    for words in ("send", "bob", "hello"), ("recv",):
        result = orbitmix(words[0], "--home", network.home("alice"), *words[1:], check=False)
        assert result.returncode == 1 and result.stderr.count("\n") == 1
        assert "is the testbed up?" in result.stderr
    network.up()
    assert [each["text"] for each in network.recv("bob")] == ["for later"]
    late = orbitmix("recv", "--home", network.home("bob"), "--count", 1, "--wait", 0.2, check=False)
    assert late.returncode == 1 and "only 0 of 1" in late.stderr
