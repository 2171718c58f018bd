import contextlib
import subprocess
import sys
from types import SimpleNamespace

import pytest

from orbitmix.deploy.monitor import health, status
from orbitmix.deploy.run import readiness
from orbitmix.deploy.testbed import Testbed
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import Status
from orbitmix.settings import LOCK_FILE
from orbitmix.storage import locks
from orbitmix.transport import OVERFLOWS, BlockingCaller, OtherVersion, version_clash
from tests.testbeds import TINY, make_testbed

COMPILES = """
from orbitmix.daemon._logs import log_as_json
from orbitmix.compiled.jit import compile_cached

log_as_json("mixnode", "mixnode-1")
compile_cached(lambda: 1)()
"""


@pytest.fixture
def clock_s(monkeypatch):
    """The times that waiting has reached. It takes no real time."""
    times_s = [0.0]
    clock = SimpleNamespace(
        monotonic=lambda: times_s[-1],
        sleep=lambda seconds: times_s.append(times_s[-1] + 4 * seconds),
    )
    monkeypatch.setattr(readiness, "time", clock)
    return times_s


class Answering:
    """An operator to whom every daemon says that it is well."""

    def call_each(self, peers, *rest):
        return [Status(1, [], [], {}, {}, {}) for _ in peers]


@pytest.mark.parametrize("name", ["users/bob", "daemons/London", "daemons/emulator"])
def test_a_folder_that_is_moved_from_under_up_is_a_problem(name, tmp_path):
    testbed = make_testbed(tmp_path / "net", constellation=TINY)

    def problems():
        report = health.check(Testbed(testbed.folder), Answering())
        return {each.daemon.name: each.problems for each in report if each.problems}

    with contextlib.ExitStack() as running:
        for path in testbed.lock, *(daemon.folder / LOCK_FILE for daemon in testbed.daemons):
            running.enter_context(locks.hold(path, "taken"))
        testbed.note_started()
        assert problems() == {}
        (testbed.folder / name).rename(tmp_path / "away")
        ((who, (problem,)),) = problems().items()
        assert name.endswith(who) and "moved or removed" in problem
    assert "moved" not in str(problems())


def test_a_start_that_compiles_says_so_and_is_given_all_the_time_it_takes(
    tmp_path, clock_s, monkeypatch, capsys
):
    testbed = make_testbed(tmp_path / "net", constellation=TINY)
    mixnode = next(daemon for daemon in testbed.daemons if daemon.role == "mixnode")
    (log := testbed.log(mixnode)).parent.mkdir()
    (script := tmp_path / "compiles.py").write_text(COMPILES)
    with log.open("w") as file:
        subprocess.run([sys.executable, script], stderr=file, check=True)
    monkeypatch.setattr(BlockingCaller, "call_each", lambda self, peers, *rest: [None] * len(peers))
    capsys.readouterr()

    def finish_compiling():
        if clock_s[-1] == 300:
            log.write_text("")

    with (
        locks.hold(mixnode.folder / LOCK_FILE, "taken"),
        pytest.raises(OrbitmixError, match="did not get ready: emulator: not running"),
    ):
        readiness.await_ready(testbed, finish_compiling)
    said = capsys.readouterr().err
    assert said.startswith("compiling") and said.count("compiling") == 1 and clock_s[-1] > 480


def test_counts_of_one_are_singular(tmp_path):
    counters = dict.fromkeys(("epochs", "pir_queries", "packets_sent", "exchanges"), 1)
    daemons = make_testbed(tmp_path, constellation=TINY).daemons
    text = status.as_text(
        [health.Health(d, Status(1, [], [], counters, {}, {}), 7) for d in daemons]
    )
    assert "1 epoch, 1 PIR query" in text and "1 packet," in text and "1 exchange\n" in text


def test_a_slow_start_says_once_what_it_waits_for_and_at_last_gives_up(
    tmp_path, clock_s, monkeypatch, capsys
):
    testbed = make_testbed(tmp_path / "net")
    stuck = Status(1, ["no mix keys: the disk is full"], [], {}, {}, {})
    report = [health.Health(each, stuck, 1) for each in testbed.daemons if each.role == "mixnode"]
    monkeypatch.setattr(readiness, "check", lambda testbed, operator: report)
    capsys.readouterr()
    said = {}

    def listen():
        if text := capsys.readouterr().err:
            said[clock_s[-1]] = text

    with pytest.raises(OrbitmixError, match="did not get ready: mixnode mixnode-1: no mix keys"):
        readiness.await_ready(testbed, listen)
    ((when_s, text),) = said.items()
    assert text == "still waiting for mixnode mixnode-1: no mix keys: the disk is full\n"
    assert 10 < when_s < 60


def test_status_says_what_to_do_about_a_socket_buffer_only_once_one_has_overflowed(tmp_path):
    daemon = make_testbed(tmp_path / "net").daemons[0]
    for counters in {"dropped_link_loss": 3}, {OVERFLOWS: 3}:
        text = status.as_text([health.Health(daemon, Status(1, [], [], counters, {}, {}), 1)])
        assert ("net.core.rmem_max" in text) == (OVERFLOWS in counters)


@pytest.mark.parametrize("where", ["here", "on other hosts"])
def test_daemons_of_another_version_are_said_to_be_so_in_one_line(where, tmp_path, monkeypatch):
    class Operator:
        def call_each(self, peers, *rest):
            return [OtherVersion(version_clash(peer.name, "control", 1, 2)) for peer in peers]

    testbed = make_testbed(tmp_path, constellation=TINY)
    if where == "here":
        monkeypatch.setattr(type(testbed.daemons[0]), "local_pid", 1)
    else:
        testbed.daemons = []
    report = health.check(testbed, Operator())
    assert all(each.alive for each in report)
    (line,) = status.findings(report)
    assert "and 5 more: speaks version 1 of the control protocol" in line
