"""Testbeds with many daemons: which of them share a process, and what `init` warns of."""

from types import SimpleNamespace

import pytest

from orbitmix.deploy.create.folder import create_testbed
from orbitmix.deploy.run.supervisor import Supervisor
from orbitmix.errors import OrbitmixError
from orbitmix.settings import make_settings, parse_assignments
from orbitmix.storage import locks
from tests.live.network import in_process
from tests.testbeds import SMALL


def made(folder, providers, *assignments):
    settings = make_settings({"constellation": {"source": SMALL}}, parse_assignments(assignments))
    return create_testbed(folder, settings, ["alice", "bob"], providers)


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    testbed = made(tmp_path_factory.mktemp("many") / "net", 30)
    (testbed.folder / "logs").mkdir()
    return testbed


class Spawned(list):
    """Stands in for the processes that a supervisor starts."""

    def __call__(self, daemons, log, niceness):
        process = SimpleNamespace(code=None, names=[d.name for d in daemons], log=log)
        process.poll = lambda: process.code
        self.append(process)
        return process


@pytest.fixture
def spawned():
    return Spawned()


def test_many_providers_are_spread_evenly_and_a_few_keep_their_own(testbed, spawned, tmp_path):
    Supervisor(testbed, spawned).poll()
    assert [len(process.names) for process in spawned] == [1, 1, 1, 1, 15, 15, 2]
    assert sorted(n for p in spawned for n in p.names) == sorted(d.name for d in testbed.daemons)
    spawned.clear()
    Supervisor(made(tmp_path, 2), spawned).poll()
    assert [len(process.names) for process in spawned] == [1] * 8


def test_a_client_daemon_that_is_run_by_hand_is_left_out_until_it_ends(testbed, spawned):
    watching = Supervisor(testbed, spawned)
    with locks.hold(testbed.home("bob") / "daemon.lock", "taken"):
        watching.poll()
    watching.poll()
    assert [process.names for process in spawned[-2:]] == [["alice"], ["bob"]]


@pytest.mark.parametrize(("code", "again"), [(-9, [["alice", "bob"]]), (1, [["alice"], ["bob"]])])
def test_daemons_start_again_together_unless_one_gave_up(testbed, spawned, code, again):
    times_s = [0]
    watching = Supervisor(testbed, spawned, lambda: times_s[-1])
    watching.poll()
    spawned[-1].code = code
    spawned.clear()
    watching.poll()
    times_s.append(1)
    watching.poll()
    assert [process.names for process in spawned] == again


def test_an_error_is_found_among_the_lines_of_others_in_a_shared_log(testbed, spawned):
    watching = Supervisor(testbed, spawned)
    watching.poll()
    spawned[-1].code = 1
    spawned[-1].log.write_text('orbitmix: the disk is full\n{"event": "ready"}\n')
    with pytest.raises(OrbitmixError, match=r"alice and 1 more .* cannot start: the disk is full"):
        watching.poll(starting=True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (f"init net {SMALL} --providers 1", "48 satellites and 1 provider;"),
        (f"init net {SMALL} --providers 2 --set sites.places=A:0,0", "only 1 site is given"),
        ("init net walker:70:1/2/0@900", "1 satellite does not fill 2 planes"),
    ],
)
def test_counts_of_one_are_singular(words, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = in_process(*words.split(), check=False)
    assert said in result.stdout + result.stderr


@pytest.mark.parametrize(("mode", "warned"), [("pir", True), ("download", False)])
def test_init_warns_of_more_senders_than_the_directory_keeps_keys_of(
    tmp_path, capsys, mode, warned
):
    made(tmp_path, 3, "pir.cached_keys=2", f"pir.mode={mode}")
    assert ("3 senders look routes up" in capsys.readouterr().err) == warned
