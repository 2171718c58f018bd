from types import SimpleNamespace

import pytest

from orbitmix.deploy import health, status
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import Status
from orbitmix.transport import OVERFLOWS, OtherVersion, version_clash
from tests.world import TINY, make_testbed


def test_a_slow_start_says_once_what_it_waits_for_and_at_last_gives_up(
    tmp_path, monkeypatch, capsys
):
    testbed, clock_s = make_testbed(tmp_path / "net"), [0.0]
    stuck = Status(1, ["no mix keys: the disk is full"], [], {}, {}, {})
    report = [health.Health(each, stuck, 1) for each in testbed.daemons if each.role == "mixnode"]
    monkeypatch.setattr(health, "check", lambda testbed, operator: report)
    clock = SimpleNamespace(
        monotonic=lambda: clock_s[-1], sleep=lambda seconds: clock_s.append(clock_s[-1] + seconds)
    )
    monkeypatch.setattr(health, "time", clock)
    capsys.readouterr()
    said = {}

    def listen():
        if text := capsys.readouterr().err:
            said[clock_s[-1]] = text

    with pytest.raises(OrbitmixError, match="did not get ready: mixnode mixnode-1: no mix keys"):
        health.await_ready(testbed, listen)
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
