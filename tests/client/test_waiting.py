"""Commands and programs wait for the client daemon through the store, and never disturb it."""

from contextlib import closing
from unittest import mock

import anyio
import pytest

from orbitmix.client import Client
from orbitmix.client.mail import Exchange, Store
from orbitmix.simulation._world import World
from orbitmix.storage import locks
from tests.live.network import in_process
from tests.testbeds import TINY, make_testbed


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    light = "traffic.rate=10", "mix.loop_rate=0", "paths.mixes=1"
    return make_testbed(tmp_path_factory.mktemp("waiting") / "net", *light, constellation=TINY)


@pytest.fixture
def world(testbed, tmp_path):
    """Commands take its client daemon for Bob's, and its time passes as they sleep."""
    with (
        World.copy_of(testbed, tmp_path / "net") as world,
        locks.hold(world.testbed.home("bob") / "daemon.lock", "taken"),
    ):
        clock = mock.Mock(time=lambda: world.now_s, monotonic=lambda: world.now_s, sleep=world.run)
        with (
            mock.patch("orbitmix.client.mail._home.time", clock),
            mock.patch("orbitmix.client.commands._messages.time", clock),
        ):
            yield world.ready()


def recv(world, *options):
    return in_process("recv", "--home", world.testbed.home("bob"), *options, check=False)


def test_recv_gets_all_that_the_provider_had_whatever_the_daemon_s_clock_says(world):
    world.kill("bob")
    texts = [str(number) * 1500 for number in range(6)]
    for sent in [world.send("alice", "bob", text) for text in texts]:
        assert world.settle("alice", sent).state == "delivered"
    world.skews_s["bob"] = -3600.0
    world.start("bob")
    assert sorted(recv(world).stdout.splitlines()) == [f"alice: {text}" for text in texts]
    began_s = world.now_s
    assert recv(world).stdout == "" and world.now_s - began_s < 1


def test_recv_says_that_the_provider_is_silent_once_its_wait_is_over(world):
    world.kill("Sydney")
    began_s, result = world.now_s, recv(world, "--wait", 8)
    assert result.returncode == 1 and "no answer from provider Sydney" in result.stderr
    assert 8 <= world.now_s - began_s < 8.5


def test_neither_the_link_nor_the_provider_can_tell_that_recv_runs(testbed, tmp_path):
    def observe(asking):
        seen, make_cell = [], Exchange.cell

        def cell(*arguments, **options):  # A blank cell is made elsewhere.
            seen.append(made := make_cell(*arguments, **options))
            made.streams = None  # It holds a secret that is drawn anew in each run.
            return made

        with World.copy_of(testbed, tmp_path / str(asking)) as world:
            world.ready().write_s = 0.4
            world.taps.append(
                lambda at_s, *ports_and_data: seen.append((at_s, *ports_and_data[:2]))
            )
            store = Store(world.testbed.home("bob"), testbed.settings.limits)
            with closing(store), mock.patch.object(Exchange, "cell", cell):
                for _ in range(3):
                    request = store.request_sync() if asking else 0
                    world.run(1)
                    assert store.sync().answered == request
        return seen

    assert observe(True) == observe(False)


@pytest.mark.parametrize("backend", ["trio", "asyncio"])
def test_all_who_wait_in_a_program_are_woken(world, backend):
    got = []

    async def receive(bob):
        got.append((await bob.receive()).text)

    async def deliver(bob):
        await bob.wait_delivered(await bob.send("bob", "to myself"))
        got.append("delivered")

    async def wait(bob):
        with anyio.fail_after(60):
            async with bob, anyio.create_task_group() as group:
                for task in receive, receive, deliver:
                    group.start_soon(task, bob)
                world.send("alice", "bob", "hello")
                while len(got) < 3:
                    world.run(0.2)
                    await anyio.sleep(0.002)

    anyio.run(wait, Client(world.testbed.home("bob")), backend=backend)
    assert sorted(got) == ["delivered", "hello", "to myself"]
