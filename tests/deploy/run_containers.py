"""The compose files, really run: `make containers`. The name keeps this out of the suite."""

import contextlib
import hashlib
import shutil
import sys

import pytest

from tests.deploy.engines import ROOT, Project, find_engine
from tests.deploy.namespaces import run
from tests.live.network import eventually, orbitmix

DAEMONS = [
    "emulator",
    "directory-1",
    *(f"mixnode-{number}" for number in (1, 2, 3)),
    *("london", "sydney", "alice", "bob"),
]


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with find_engine(tmp_path_factory.mktemp("engine")) as engine:
        print(engine("--version").stdout)
        Project(engine, awkward_clone(tmp_path_factory.mktemp("clone")) / "deploy").compose("build")
        yield engine


def awkward_clone(folder):
    """As under `umask 027`, and with the line endings of Git for Windows."""
    for name in run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0")[:-1]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes((ROOT / name).read_bytes().replace(b"\n", b"\r\n"))
    for path in folder.rglob("*"):
        path.chmod(0o750 if path.is_dir() else 0o640)
    if (wheels := ROOT / "build" / "wheels").exists():
        shutil.copytree(wheels, folder / "build" / "wheels")
    return folder


@contextlib.contextmanager
def running(engine, folder):
    project = Project(engine, folder)
    try:
        project.compose("up", "--detach")
        await_ready(project)
        yield project
    finally:
        project.compose("down", "--volumes")


def problems(project):
    (status,) = project.orbitmix("operator", "status", ".", check=False)
    return {each["name"]: each["problems"] for each in status["daemons"] if each["problems"]}


def await_ready(project):
    eventually(lambda: not problems(project), within_s=240, step_s=3)


def send(project, sender, *arguments):
    return project.orbitmix(sender, "send", "--home", ".", *arguments)[0]


def recv(project, user, count=0):
    wait = ("--count", count, "--wait", 300) if count else ()
    return project.orbitmix(user, "recv", "--home", ".", *wait)


def texts(project, user, count=0):
    return sorted(message["text"] for message in recv(project, user, count))


class TestFreshClone:
    @pytest.fixture(scope="class")
    @classmethod
    def project(cls, engine):
        with running(engine, ROOT) as project:
            yield project

    def test_a_message_crosses_between_containers(self, project):
        assert send(project, "alice", "bob", "hello", "--wait", 120)["state"] == "delivered"
        assert texts(project, "bob", 1) == ["hello"]

    def test_each_container_sees_one_key_of_its_own_and_is_not_root(self, project):
        look = "id -u; grep -rhs '^orbitmix-secret-1:' /data /run /volumes /home /tmp; true"
        seen = [project.exec(name, "sh", "-c", look).split() for name in [*DAEMONS, "operator"]]
        assert all(len(each) == 2 and each[0] != "0" for each in seen)
        assert len({key for _, key in seen}) == len(seen)

    def test_the_live_page_is_on_the_hosts_loopback(self, project):
        get = (
            "from http.client import HTTPConnection; page = HTTPConnection('127.0.0.1', 8080); "
            "page.request('GET', '/state.json'); print(page.getresponse().read())"
        )
        assert '"daemons":9' in run(*project.engine.inside, sys.executable, "-c", get).stdout

    def test_the_health_checks_pass(self, project):
        for name in DAEMONS:
            check = project.inspect(name)["Config"]["Healthcheck"]["Test"]
            shell = ["sh", "-c"] if check[0] == "CMD-SHELL" else []
            assert project.exec(name, *shell, *check[1:]).strip() == "alive"

    def test_the_kernels_come_compiled(self, project):
        command = "run", "--rm", "--network=none", "--env=NUMBA_DEBUG_CACHE=1", "orbitmix"
        log = project.engine(*command, "python3", "-m", "orbitmix.compiled").stdout
        assert "data loaded" in log
        assert "data saved" not in log

    def test_nothing_is_lost_when_a_mixnode_and_a_provider_are_killed(self, project):
        """Sydney dies holding half-sent and half-received files, with more mail on the way."""
        body = b"".join(b"%d\n" % number for number in range(1, 20_001))
        for sender, recipient in ("alice", "bob"), ("bob", "alice"):
            write = f"seq 20000 >/tmp/file && orbitmix send --home . {recipient} --file /tmp/file"
            project.exec(sender, "sh", "-c", write)
        victims = project.container("mixnode-2"), project.container("sydney")
        project.engine("kill", *victims)
        assert {"mixnode-2", "Sydney"} <= set(problems(project))
        assert recv(project, "alice") == []
        for number in range(3):
            send(project, "alice", "bob", f"meanwhile {number}")
            send(project, "bob", "alice", f"meanwhile {number}")
        project.engine("start", *victims)
        wanted = [body, *(b"meanwhile %d" % number for number in range(3))]
        for user in "alice", "bob":
            digests = sorted(message["sha256"] for message in recv(project, user, len(wanted)))
            assert digests == sorted(hashlib.sha256(each).hexdigest() for each in wanted)
        await_ready(project)
        assert recv(project, "alice") == recv(project, "bob") == []

    def test_daemons_stop_cleanly_as_pid_1_and_new_containers_carry_on(self, project):
        assert send(project, "alice", "bob", "kept", "--wait", 120)["state"] == "delivered"
        assert "orbitmix" in project.exec("london", "cat", "/proc/1/cmdline")
        project.compose("stop")
        assert {project.inspect(name)["State"]["ExitCode"] for name in DAEMONS} == {0}
        project.compose("down")
        project.compose("up", "--detach")
        await_ready(project)
        assert texts(project, "bob", 1) == ["kept"]


def test_the_image_by_itself_lists_the_commands(engine):
    assert "mixnode" in engine("run", "--rm", "--network=none", "orbitmix").stdout


def test_the_compose_file_that_init_writes_runs(engine, tmp_path):
    orbitmix(
        "init", tmp_path / "net", "--compose", "--users", "a,Zoë", "--set", "testbed.busy=true"
    )
    with running(engine, tmp_path / "net") as project:
        address = project.exec("zoe", "orbitmix", "identity", "address", "--home", ".").strip()
        project.exec("a", "orbitmix", "contact", "add", "--home", ".", "friend", address)
        assert send(project, "a", "friend", "hello", "--wait", 120)["state"] == "delivered"
        assert texts(project, "zoe", 1) == ["hello"]
