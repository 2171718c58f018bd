"""Every server outlasts a lack of file descriptors, and a caller that has left already."""

import errno
import http.client
import os
import socket
from types import SimpleNamespace

import anyio
import pytest
from anyio.abc import SocketAttribute

from orbitmix.client.tunnels import serve_callers
from orbitmix.daemon._metrics import listen_for_scrapes, serve_metrics
from orbitmix.deploy.testbed import Testbed
from orbitmix.deploy.view import serve_page
from orbitmix.protocol import Status
from tests.streams.test_programs import everything, scene_of, shout

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "trio"


@pytest.fixture(autouse=True)
def failing_accept(monkeypatch):
    """The first two calls on each listening socket fail."""
    accept, left = socket.socket._accept, {}  # Trio has its own reference to `accept`.

    def failing(listener):
        if codes := left.setdefault(listener, [errno.ECONNABORTED, errno.EMFILE]):
            raise OSError(code := codes.pop(), os.strerror(code))
        return accept(listener)

    monkeypatch.setattr(socket.socket, "_accept", failing)
    yield
    assert left and not any(left.values())


def status_of(port, path):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        response.read()
        return response.status
    finally:
        connection.close()


async def test_a_tunnel_s_entry():
    listeners, lines = await anyio.create_tcp_listener(local_host="127.0.0.1"), []
    async with listeners, anyio.create_task_group() as group:
        group.start_soon(serve_callers, *listeners.listeners, shout, lines.append)
        async with await anyio.connect_tcp(*listeners.extra(SocketAttribute.local_address)) as tcp:
            await tcp.send(b"hello")
            await tcp.send_eof()
            assert await everything(tcp) == b"HELLO"
        group.cancel_scope.cancel()
    assert len(lines) == 1 and os.strerror(errno.EMFILE) in lines[0]


async def test_the_client_daemon(configs):
    async with scene_of(configs) as scene:
        caller, callee = await scene.pair()
        await caller.send(b"hello")
        assert await callee.receive() == b"hello"


async def test_the_metrics(configs):
    config, status = configs["alice"], Status(1, [], [], {}, {}, {})
    core = SimpleNamespace(config=config, settings=config.settings, status=status)
    with listen_for_scrapes("127.0.0.1", 0) as listener:
        async with anyio.create_task_group() as group:
            group.start_soon(serve_metrics, listener, core)
            port = listener.getsockname()[1]
            assert await anyio.to_thread.run_sync(status_of, port, "/metrics") == 200
            group.cancel_scope.cancel()


def test_the_live_page(configs):
    with serve_page(Testbed(configs["alice"].network_folder), 0) as address:
        assert status_of(int(address.rstrip("/").rpartition(":")[2]), "/") == 200
