"""Several schedulers in one shell, and the randomness that daemons draw on."""

import contextlib
from collections import Counter
from functools import partial
from itertools import count

import trio
import trio.testing

from orbitmix.daemon._random import SecureRandom, fork
from orbitmix.transport import Clock, Scheduler, Sockets
from orbitmix.transport.shell import Shell
from tests.live.network import eventually


def test_a_fault_in_one_daemon_leaves_it_and_its_neighbour_running():
    clock, heard, done = Clock(), [], trio.Event()
    first, second = Scheduler(clock.now_s()), Scheduler(clock.now_s())

    def echo(data, source):
        second.offload(data.upper, lambda loud: second.outgoing.append((0, loud, source)))

    first.ports[0], second.ports[0] = lambda data, _: (heard.append(data), done.set()), echo
    first.at(first.now_s, lambda: 1 / 0)

    async def run(daemons):
        with trio.fail_after(60):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(Shell(clock, daemons).run)
                await done.wait()
                nursery.cancel_scope.cancel()

    with (
        contextlib.closing(Sockets(first, "127.0.0.1", clock)) as ours,
        contextlib.closing(Sockets(second, "127.0.0.1", clock)) as theirs,
    ):
        first.send_at(first.now_s + 0.02, (0, b"hello", theirs._sockets[0].getsockname()))
        trio.run(run, [ours, theirs])
    assert heard == [b"HELLO"]
    assert (first.counters["internal_errors"], second.counters["internal_errors"]) == (1, 0)


def test_a_daemon_that_is_behind_with_its_timers_still_reads_its_sockets():
    clock, done = Clock(), []
    clock.now_s = partial(next, count(clock.now_s(), 0.001))  # So each timer takes a millisecond.
    scheduler = Scheduler(clock.now_s())
    scheduler.ports[0] = lambda data, _: done.append(data)
    for _ in range(100):
        scheduler.at(0, partial(done.append, "timer"))
    with contextlib.closing(Sockets(scheduler, "127.0.0.1", clock)) as sockets:
        sockets.turn(0)
        scheduler.outgoing.append((0, b"hello", sockets._sockets[0].getsockname()))
        eventually(lambda: (sockets.turn(0), len(done))[1] == 101, step_s=0.001)
    assert 0 < done.index(b"hello") < 100


async def until_it_waits(shell):
    async with trio.open_nursery() as nursery:
        nursery.start_soon(shell.run)
        await trio.testing.wait_all_tasks_blocked()
        nursery.cancel_scope.cancel()


def test_idle_tasks_wait_while_the_process_is_behind_and_daemons_take_turns_at_them():
    clock, done = Clock(), []
    start_s = 1000.0001  # Where it stands between two ticks matters.
    clock.now_s = lambda: start_s + 0.0009 * len(done)  # Only work takes time.
    clock.compare = lambda: None  # With the system's clock.
    first, second = Scheduler(start_s), Scheduler(start_s)
    for name, scheduler in ("a", first), ("b", second):
        scheduler.idle_tasks += [partial(done.append, name)] * 6
    for _ in range(12):
        second.at(start_s, partial(done.append, "T"))
    second.at(start_s + 0.0009 * 14, partial(done.append, "U"))
    with (
        contextlib.closing(Sockets(first, "127.0.0.1", clock)) as ours,
        contextlib.closing(Sockets(second, "127.0.0.1", clock)) as theirs,
    ):
        trio.run(until_it_waits, Shell(clock, [ours, theirs]))
    assert "".join(done) == "T" * 12 + "aaa" + "U" + "bbbaaabbb"


def test_secure_draws_fill_their_range_evenly_and_never_repeat():
    rng = SecureRandom()
    for draws in (
        Counter(int(4 * rng.random()) for _ in range(8000)),
        Counter(rng.randrange(4) for _ in range(8000)),
        Counter(rng.getrandbits(100) >> 98 for _ in range(8000)),
    ):
        assert set(draws) == {0, 1, 2, 3} and min(draws.values()) > 1600  # Ten deviations.
    words = [source.getrandbits(64) for source in (rng, fork(rng)) for _ in range(2000)]
    assert len(set(words)) == len(words)
