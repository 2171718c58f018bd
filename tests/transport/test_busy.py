"""Which processes count as busy, and how a shell then takes its turns."""

import contextlib
import math
from functools import partial
from unittest import mock

import pytest
import trio
from click.testing import CliRunner

from orbitmix.daemon import timing_for
from orbitmix.mixnode._daemon import mixnode as mixnode_command
from orbitmix.settings import load_config
from orbitmix.transport import Clock, Scheduler, Sockets, Timing
from orbitmix.transport.shell import Shell
from tests.protocol.test_precomputed import Shop
from tests.testbeds import TINY, make_testbed

PLAIN, COMPILED, RELAXED, BOTH = (False, 0.002), (True, 0.002), (False, 0.01), (True, 0.01)


@pytest.mark.parametrize(
    ("assignments", "can", "mixnode", "provider", "providers", "client"),
    [
        ((), True, PLAIN, PLAIN, PLAIN, PLAIN),
        (("traffic.rate=50",), True, PLAIN, PLAIN, BOTH, PLAIN),
        (("traffic.rate=100",), True, BOTH, BOTH, BOTH, PLAIN),
        (("traffic.rate=100", "testbed.busy=false"), True, PLAIN, PLAIN, PLAIN, PLAIN),
        (("testbed.busy=true", "links.loss=0.01"), True, COMPILED, COMPILED, COMPILED, PLAIN),
        (("testbed.busy=true", "testbed.trace=true"), True, PLAIN, RELAXED, RELAXED, RELAXED),
        (("testbed.busy=true",), False, PLAIN, RELAXED, RELAXED, RELAXED),
    ],
)
def test_the_settings_decide(tmp_path, assignments, can, mixnode, provider, providers, client):
    daemons = make_testbed(tmp_path, *assignments, constellation=TINY).daemons

    def mode(role, count=1):
        configs = [load_config(each.config, role) for each in daemons if each.role == role][:count]
        with mock.patch("orbitmix.daemon._timing.why_unavailable", lambda: None if can else "no"):
            timing = timing_for(configs)
        return timing.compiled, timing.turn_s

    modes = mode("mixnode"), mode("provider"), mode("provider", 2), mode("client")
    assert modes == (mixnode, provider, providers, client)
    assert mode("mixnode", 2)[1] == 0.002
    assert mode("directory") == mode("emulator") == PLAIN


@pytest.mark.parametrize(
    ("busy", "epoch_s", "precompute_s"),
    [(False, 60, 2), (True, 60, 8), (True, 20, 5), (True, 4, 2)],
)
def test_a_busy_sender_stocks_up_as_far_as_it_knows_routes(tmp_path, busy, epoch_s, precompute_s):
    settings = f"testbed.busy={str(busy).lower()}", f"routing.epoch_s={epoch_s}"
    daemons = make_testbed(tmp_path, *settings, constellation=TINY).daemons
    provider = next(each for each in daemons if each.role == "provider")
    shop = Shop(timing_for([load_config(provider.config, "provider")]))
    shop.take(100, rate=20)
    shop.rest()
    assert len(shop.built) - 100 == pytest.approx(20 * precompute_s, abs=8)


@pytest.mark.parametrize(
    ("system", "machine", "has_aes", "setting", "cause"),
    [
        ("linux", "aarch64", 0, "testbed.busy=true", "no AES-GCM on aarch64"),
        ("linux", "x86_64", 0, "testbed.busy=true", "no AES instructions"),
        ("darwin", "arm64", 1, "testbed.busy=true", "needs 64-bit Linux"),
        ("linux", "x86_64", 1, "testbed.trace=true", "testbed.trace is on"),
        ("linux", "aarch64", 0, "testbed.busy=false", None),
    ],
)
def test_a_busy_daemon_that_cannot_compile_logs_why(
    tmp_path, caplog, system, machine, has_aes, setting, cause
):
    daemons = make_testbed(tmp_path, "traffic.rate=100", setting, constellation=TINY).daemons
    config = next(each.config for each in daemons if each.role == "mixnode")
    sodium = mock.Mock(crypto_aead_aes256gcm_is_available=lambda: has_aes)
    with (
        mock.patch("orbitmix.compiled.sys", platform=system, maxsize=2**63 - 1),
        mock.patch("platform.machine", lambda: machine),
        mock.patch("nacl._sodium.lib", sodium),
        mock.patch("orbitmix.daemon._run.log_as_json"),
        mock.patch("orbitmix.settings.Roster.refuse_if_simulated"),
        mock.patch("trio.run") as run,
        contextlib.chdir(tmp_path),  # The command changes it.
    ):
        assert CliRunner().invoke(mixnode_command, ["--config", str(config)]).exit_code == 0
    assert not run.call_args.args[2].compiled
    assert [cause in line for line in caplog.messages] == [True] * bool(cause)


class MadeUpClock(Clock):
    """Time passes only when it is spent. It steps at `end_s`, which ends a shell's run."""

    def __init__(self, start_s, end_s, oversleep_s):
        super().__init__()
        self.time_s, self._end_s, self._oversleep_s = start_s, end_s, oversleep_s

    def now_s(self):
        return self.time_s

    def spend(self, seconds):
        self.time_s += seconds + self._oversleep_s

    def compare(self):
        self.behind_s = math.inf if self.time_s > self._end_s else 0.0


def run(clock, schedulers, sendto):
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch("time.sleep", clock.spend))
        stack.enter_context(mock.patch("socket.socket.sendto", lambda *_: sendto()))
        daemons = []
        for scheduler in schedulers:
            scheduler.ports[0] = None
            scheduler.every(0.001, lambda: None)  # So that the shell never waits in real time.
            daemons.append(
                stack.enter_context(contextlib.closing(Sockets(scheduler, "127.0.0.1", clock)))
            )
        trio.run(Shell(clock, daemons).run)


def test_packets_leave_before_a_turns_work():
    clock, events = MadeUpClock(0.0005, 0.02, 0.0001), []

    def note(what):
        return lambda: events.append((round(clock.time_s * 1000), what))

    worker, sender = (Scheduler(clock.time_s, timing=Timing(turn_s=0.01)) for _ in range(2))
    worker.at(0.003, note("timer"))
    sender.send_at(0.013, (0, b"", ("127.0.0.1", 9)))
    run(clock, [worker, sender], note("packet"))
    assert events == [(10, "packet"), (10, "timer")]


@pytest.mark.parametrize(("busy", "turn_s"), [("false", 0.002), ("true", 0.01)])
def test_the_work_before_a_cell_does_not_move_it(tmp_path, busy, turn_s):
    daemons = make_testbed(tmp_path, f"testbed.busy={busy}", constellation=TINY).daemons
    client = next(each for each in daemons if each.role == "client")
    timing = timing_for([load_config(client.config, "client")])
    assert timing.turn_s == turn_s

    def times_s(work_s):
        clock, sent_s = MadeUpClock(0.0, 2.0, 1e-6), []
        scheduler = Scheduler(0.0, timing=timing)

        def build():
            clock.spend(work_s)
            scheduler.outgoing.append((0, b"", ("127.0.0.1", 9)))

        for due_s in (0.0437 * number for number in range(1, 40)):
            scheduler.at(due_s - 0.001, partial(clock.spend, work_s))
            scheduler.at(due_s, partial(scheduler.sending_at, due_s + timing.cell_lead_s, build))
        run(clock, [scheduler], lambda: sent_s.append(round(clock.time_s, 5)))
        assert len(sent_s) == 39
        return sent_s

    assert times_s(0) == times_s(turn_s / 5) == times_s(turn_s / 3)
