"""The library and the tunnels on real local sockets. Only the network between daemons is a wire."""

import contextlib
import os
import socket
from functools import partial
from pathlib import Path

import anyio
import pytest
from anyio.abc import SocketAttribute

from orbitmix.addressing import read_contacts, write_contacts
from orbitmix.client import Client, InputError, StreamError, StreamRefused, StreamUnanswered
from orbitmix.client.daemon._stream_server import StreamServer
from orbitmix.client.tunnels import SERVICE, Entry, Exit, Target
from tests.streams.wire import Wire

pytestmark = pytest.mark.anyio


@pytest.fixture(params=["trio", "asyncio"])
def anyio_backend(request):
    return request.param


class Scene:
    def __init__(self, configs, group, stack):
        self.wire, self.group, self.servers, self.lines = Wire(configs), group, {}, []
        self.alice, self.bob = Client(configs["alice"].folder), Client(configs["bob"].folder)
        self.stack = stack
        for name, daemon in self.wire.daemons.items():
            with contextlib.chdir(configs[name].folder):  # As a daemon does.
                server = StreamServer(Path(), daemon.scheduler, daemon.switchboard)
            self.servers[name], daemon.serve_programs = server, server.turn

    def stop(self, name):
        with contextlib.chdir(self.wire.configs[name].folder):
            self.servers.pop(name).close()
        del self.wire.daemons[name]

    async def turn_the_clock(self):
        while True:
            self.wire.run(0.2)
            await anyio.sleep(0.001)

    async def pair(self):
        async with self.bob.listen("chat") as listener:
            ends = await self.alice.connect("bob", "chat"), await listener.accept()
        return [await self.stack.enter_async_context(end) for end in ends]

    async def server(self, handler):
        listener = await anyio.create_tcp_listener(local_host="127.0.0.1")
        await self.stack.enter_async_context(listener)
        self.group.start_soon(listener.serve, handler)
        return Target("127.0.0.1", listener.extra(SocketAttribute.local_port))

    async def expose(self, *allowed, idle_s=60):
        listener = await self.stack.enter_async_context(self.bob.listen(SERVICE))

        async def serve():
            with contextlib.suppress(StreamError):
                async for stream in listener:
                    self.group.start_soon(Exit(allowed, idle_s, lambda line: None).serve, stream)

        self.group.start_soon(serve)

    def entry(self, recipient="bob"):
        entry = Entry(self.alice, recipient, 60, self.lines.append)
        self.group.start_soon(entry.keep_spares)
        return entry

    async def call(self, target, data=b""):
        caller = await self.stack.enter_async_context(await anyio.connect_tcp(*target))
        if data:
            await caller.send(data)
        return caller


@contextlib.asynccontextmanager
async def scene_of(configs):
    with anyio.fail_after(120):
        async with contextlib.AsyncExitStack() as stack, anyio.create_task_group() as group:
            scene = Scene(configs, group, stack)
            for client in scene.alice, scene.bob:
                await stack.enter_async_context(client)
            stack.callback(lambda: [scene.stop(name) for name in list(scene.servers)])
            group.start_soon(scene.turn_the_clock)
            yield scene
            group.cancel_scope.cancel()


async def everything(stream):
    return b"".join([data async for data in stream])


async def shout(tcp):
    async with tcp:
        with contextlib.suppress(anyio.BrokenResourceError):
            await tcp.send((await everything(tcp)).upper())


def socks(target, command=1):
    return b"\5\1\0" + bytes([5, command, 0]) + target.pack()


async def test_a_stream_is_half_closed_and_delivers_what_was_written_before_it_was_closed(configs):
    async with scene_of(configs) as scene:
        (caller, callee), data = await scene.pair(), os.urandom(100_000)
        assert (caller.peer, callee.peer) == ("bob", "alice")
        await caller.send(b"question")
        await caller.send_eof()
        assert await callee.receive(3) == b"que" and await everything(callee) == b"stion"
        with pytest.raises(anyio.ClosedResourceError):
            await caller.send(b"more")
        async with callee:
            await callee.send(data)
        assert await everything(caller) == data


async def test_a_listener_serves_one_caller_while_another_is_silent(configs):
    async with scene_of(configs) as scene:
        listener = await scene.stack.enter_async_context(scene.bob.listen("shout"))
        scene.group.start_soon(listener.serve, shout)
        async with (
            await scene.alice.connect("bob", "shout") as first,
            await scene.alice.connect("bob", "shout") as second,
        ):
            for stream, word in (second, b"two"), (first, b"one"):
                await stream.send(word)
                await stream.send_eof()
                assert await everything(stream) == word.upper()


@pytest.mark.parametrize("accident", ["exception", "far daemon", "own daemon"])
async def test_a_stream_that_breaks_never_ends_in_silence(configs, accident):
    async with scene_of(configs) as scene:
        caller, callee = await scene.pair()
        await callee.send(b"half of it")
        assert await caller.receive() == b"half of it"
        if accident == "exception":
            with contextlib.suppress(KeyError):
                async with callee:
                    raise KeyError
        else:
            scene.stop("bob" if accident == "far daemon" else "alice")
        reason = {"exception": "broke off", "far daemon": "silent for 30 s"}.get(
            accident, "stopped"
        )
        for call in caller.receive, caller.receive, partial(caller.send, b"x"):
            with pytest.raises(StreamError, match=reason):
                await call()


async def test_a_writer_waits_for_a_slow_reader_and_is_freed_when_the_reader_leaves(configs):
    async with scene_of(configs) as scene:
        (caller, callee), written = await scene.pair(), [0]

        async def leave_once_the_writer_stands_still():
            before = None
            while before != written[0]:
                before, until_s = written[0], scene.wire.now_s + 15
                while scene.wire.now_s < until_s:
                    await anyio.sleep(0.01)
            await anyio.aclose_forcefully(callee)

        scene.group.start_soon(leave_once_the_writer_stands_still)
        with pytest.raises(StreamError):
            while written[0] < 2_000_000:
                await caller.send(bytes(10_000))
                written[0] += 10_000


async def test_what_cannot_be_opened_says_why(configs):
    async with scene_of(configs) as scene, scene.bob.listen("chat"):
        with pytest.raises(StreamRefused, match="contact"):
            await scene.alice.connect("carol", "chat")
        with pytest.raises(StreamUnanswered, match="listens for 'chess'"):
            await scene.alice.connect("bob", "chess")
        with pytest.raises(StreamError, match="another program"):
            await scene.bob.listen("chat").accept()
        for recipient, service in ("nobody", "chat"), ("bob", ""), ("bob", "é" * 21):
            with pytest.raises(InputError):
                await scene.alice.connect(recipient, service)
        scene.stop("alice")
        with pytest.raises(StreamError, match="need the client daemon"):
            await scene.alice.connect("bob", "chat")


@pytest.mark.parametrize("anyio_backend", ["trio"])
class TestTunnels:
    async def test_socks_replies(self, configs):
        async with scene_of(configs) as scene:
            closed = scene.stack.enter_context(socket.socket())
            closed.bind(("127.0.0.1", 0))
            live, dead = await scene.server(shout), Target(*closed.getsockname())
            proxy = await scene.server(scene.entry().proxy)
            to_stranger = await scene.server(scene.entry("carol").proxy)

            async def reply(request, proxy=proxy):
                answer = await everything(await scene.call(proxy, request))
                while not scene.lines:
                    await anyio.sleep(0.001)
                return answer[:2] + answer[3:4], scene.lines.pop()

            assert await reply(socks(live)) == (
                b"\5\0\3",
                f"{live}: nothing at the other end listens for 'tcp'",
            )
            await scene.expose(live, dead)
            by_address = b"\5\1\0\5\1\0\1" + socket.inet_aton(live.host) + live.port.to_bytes(2)
            for request in by_address, socks(live):  # The second does not wait for the far end.
                caller = await scene.call(proxy, request + b"hello")
                await caller.send_eof()
                assert await everything(caller) == b"\5\0\5\0\0\1" + bytes(6) + b"HELLO"
            assert (await reply(socks(dead)))[0] == b"\5\0\5"
            assert (await reply(socks(Target("localhost", live.port))))[0] == b"\5\0\2"
            assert (await reply(socks(live), to_stranger))[0] == b"\5\0\2"
            assert (await reply(socks(live, command=2)))[0] == b"\5\0\7"
            assert (await reply(b"\5\1\0\5\1\0\x09"))[0] == b"\5\0\x08"
            assert (await reply(b"\5\1\2"))[0] == b"\5\xff"
            assert (await reply(b"\4\1"))[0] == b""
            assert (await reply(socks(Target("a\nb", 1))))[1].startswith("'a\\nb':1: ")
            scene.stop("bob")
            answer, line = await reply(socks(dead))
            assert answer == b"\5\0\3" and "30 s" in line

    @pytest.mark.parametrize("accident", ["idle", "far daemon", "contact removed"])
    async def test_a_tunnel_that_breaks_resets_its_connection(self, configs, accident):
        async with scene_of(configs) as scene:

            async def greet(tcp):
                await tcp.send(b"hello")
                await shout(tcp)

            target, home = await scene.server(greet), configs["bob"].folder
            await scene.expose(target, idle_s=2 if accident == "idle" else 60)
            entry = scene.entry()
            port = await scene.server(partial(entry.forward, target))
            caller = await scene.call(port)
            assert await caller.receive() == b"hello"
            if accident == "far daemon":
                scene.stop("bob")
            elif accident == "contact removed":
                while not entry.has_spare:
                    await anyio.sleep(0.01)
                scene.stack.callback(write_contacts, home, read_contacts(home))
                write_contacts(home, {})
                caller = await scene.call(port)  # On a spare stream, from before.
            with pytest.raises(anyio.BrokenResourceError):
                await caller.receive()
            assert len(scene.lines) == 1 and scene.lines[0].startswith(f"{target}: ")


def test_targets_as_users_write_them():
    spellings = ["LocalHost:22", "[0:0::1]:80", "bücher.example:443", "10.0.0.1:65535"]
    meant = ["localhost:22", "[::1]:80", "xn--bcher-kva.example:443", "10.0.0.1:65535"]
    spellings += ["Straße.example:1", "βόλος.example:1", "my_db:1"]
    meant += ["xn--strae-oqa.example:1", "xn--nxasmm1c.example:1", "my_db:1"]
    assert [str(Target.parse(each)) for each in spellings] == meant
    for text in (
        "22",
        "host",
        ":22",
        "a:0",
        "a:65536",
        "::1:80",
        "http://a:80",
        "*:80",
        "a b:1",
        "a..b:1",
    ):
        with pytest.raises(InputError, match="not HOST:PORT"):
            Target.parse(text)
