"""Real git, ssh, scp and curl over streams, with real daemons and 1.5% loss on every link."""

import contextlib
import getpass
import os
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.live.network import eventually, running
from tests.live.tunnels import command, curl, outcome, web_server

pytestmark = pytest.mark.long


def run(*words, **options):
    options.setdefault("input", b"")
    result = subprocess.run([*map(str, words)], capture_output=True, timeout=400, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs") / "net"
    with running(
        folder, "links.loss=0.015", "links.retries=0", "traffic.rate=50", constellation="iridium"
    ) as network:
        yield network


@contextlib.contextmanager
def sshd(folder):
    """One of our own, on loopback. Gives its port, and the options that log in to it."""
    for name in "host", "user":
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "known").write_text("far " + (folder / "host.pub").read_text())
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile {folder}/pid\n"
        f"AuthorizedKeysFile {folder}/user.pub\nStrictModes no\nAuthenticationMethods publickey\n"
        "LoginGraceTime 400\nSubsystem sftp internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)
    server = subprocess.Popen(["/usr/sbin/sshd", "-D", "-f", folder / "config"])
    try:
        eventually((folder / "pid").exists)
        options = [f"UserKnownHostsFile={folder}/known", "HostKeyAlias=far", "BatchMode=yes"]
        options += [
            f"IdentityFile={folder}/user",
            "IdentitiesOnly=yes",
            f"User={getpass.getuser()}",
        ]
        yield port, ["-F", "none", *(f"-o{each}" for each in options)]
    finally:
        server.terminate()
        server.wait()


def repository(folder, data):
    """The pages of a repository that holds `data`, for git's plain HTTP transport."""
    git = "git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org"
    run("git", "init", folder)
    (folder / "data").write_bytes(data)
    for words in ["add", "."], ["commit", "-m", "data"], ["gc"], ["update-server-info"]:
        run(*git, *words)
    files = (path for path in (folder / ".git").rglob("*") if path.is_file())
    return {f"/{path.relative_to(folder)}": path.read_bytes() for path in files}


def test_git_ssh_and_scp_at_once(network, tmp_path):
    data, alice = os.urandom(60_000), network.home("alice")
    with (
        web_server(repository(tmp_path / "origin", data)) as web,
        sshd(tmp_path) as (shell, login),
        command("expose", network.home("bob"), "--allow", f"localhost:{web}", f"127.0.0.1:{shell}"),
        command("proxy", alice, "bob", "--port", "0") as proxy,
        command("forward", alice, "bob", f"127.0.0.1:{shell}", "--port", "0") as forward,
        ThreadPoolExecutor() as pool,
    ):
        login.append(f"-oPort={forward.port}")
        clone = "git", "-c", f"http.proxy=socks5h://127.0.0.1:{proxy.port}", "clone"
        url, env = f"http://localhost:{web}/.git", {"PATH": os.environ["PATH"]}
        _, echoed, _ = [
            each.result()
            for each in [
                pool.submit(run, *clone, url, tmp_path / "clone", env=env),
                pool.submit(run, "ssh", *login, "127.0.0.1", "cat", input=data),
                pool.submit(run, "scp", *login, f"127.0.0.1:{tmp_path}/origin/data", tmp_path),
            ]
        ]
    assert (tmp_path / "clone/data").read_bytes() == (tmp_path / "data").read_bytes() == data
    assert echoed.endswith(data)
    assert network.total("dropped_link_loss") and not network.total("internal_errors")


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_provider_dies_in_mid_download(network, comes_back):
    page = os.urandom(200_000)
    with (
        web_server({"/": page}) as web,
        command("expose", network.home("bob"), "--allow", f"127.0.0.1:{web}"),
        command("proxy", network.home("alice"), "bob", "--port", "0") as proxy,
    ):
        victim = network.daemons("provider")[1]["pid"]
        download = curl(proxy, f"http://127.0.0.1:{web}/")
        start = os.read(download.stdout.fileno(), 1000)
        os.kill(victim, signal.SIGKILL if comes_back else signal.SIGSTOP)  # `up` restarts the dead.
        try:
            code, rest, _ = outcome(download)
        finally:
            if not comes_back:
                os.kill(victim, signal.SIGKILL)
        if comes_back:
            assert (code, start + rest) == (0, page)
        else:
            assert code == 56 and page.startswith(start + rest)
            assert "the other end has been silent for 30 s" in proxy.line()
