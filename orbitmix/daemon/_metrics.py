"""A daemon's status as Prometheus metrics, on the TCP twin of its UDP control port.

Until the first scrape this is one listening socket: no thread, and no prometheus_client.
"""

import contextlib
import errno
import hmac
import socket
from collections.abc import Iterator
from http import HTTPStatus
from typing import TYPE_CHECKING

import trio

from orbitmix.errors import OrbitmixError
from orbitmix.protocol import DROPPED
from orbitmix.settings import hash_token
from orbitmix.transport import resolve

from ._core import Core

if TYPE_CHECKING:
    from prometheus_client import Metric

_SCRAPES_AT_ONCE = 4
_PATIENCE_S = 5.0
# Prometheus wants base units, spelled out.
_UNITS = {"_ms_total": ("_seconds", 0.001), "_s": ("_seconds", 1.0)}


class StatusCollector:
    def __init__(self, core: Core) -> None:
        self._core = core

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily

        status, own = self._core.status, self._core.config.own
        yield InfoMetricFamily("orbitmix", "Who this is.", {"role": own.role, "name": own.name})
        yield GaugeMetricFamily("orbitmix_ready", "1 if it can do its job.", not status.problems)
        yield GaugeMetricFamily("orbitmix_alarms", "Signs of misbehaviour.", len(status.alarms))
        dropped = CounterMetricFamily("orbitmix_dropped", "Datagrams dropped.", labels=["reason"])
        for reason, count in status.drops.items():
            dropped.add_metric([reason], count)
        yield dropped
        for name, count in sorted(status.counters.items()):
            if not name.startswith(DROPPED):
                yield CounterMetricFamily(*_in_base_units(name, count))
        for name, value in sorted(status.gauges.items()):
            yield GaugeMetricFamily(*_in_base_units(name, value))


def _in_base_units(name: str, value: float) -> tuple[str, str, float]:
    """A metric's name, help text and value."""
    meaning = f"{name} in `orbitmix status --json`."
    for suffix, (unit, factor) in _UNITS.items():
        if name.endswith(suffix):
            return f"orbitmix_{name.removesuffix(suffix)}{unit}", meaning, value * factor
    return f"orbitmix_{name}", meaning, value


def listen_for_scrapes(host: str, port: int) -> socket.socket:
    family, number = resolve(host)
    try:
        listener = socket.create_server(
            (number, port), family=family, dualstack_ipv6=number == "::"
        )
    except OSError as error:
        why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise OrbitmixError(
            f"cannot serve metrics on TCP port {port} of {number}: {why} "
            "(testbed.metrics = false does without them)"
        ) from None
    listener.setblocking(False)
    return listener


async def serve_metrics(listener: socket.socket, core: Core) -> None:
    places = trio.Semaphore(_SCRAPES_AT_ONCE)

    async def attend(connection: socket.socket) -> None:
        # The deadline is for the whole exchange, so that a trickle of bytes cannot keep a place.
        try:
            with trio.fail_after(_PATIENCE_S):
                await trio.to_thread.run_sync(_answer, connection, core, abandon_on_cancel=True)
        except Exception:  # Whatever a request trips in the library must not end the daemon.
            core.scheduler.drop("bad_scrape")
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        places.release()

    async with trio.open_nursery() as nursery:
        while True:
            await places.acquire()
            nursery.start_soon(attend, await _accept(listener))


async def _accept(listener: socket.socket) -> socket.socket:
    while True:
        await trio.lowlevel.wait_readable(listener)
        try:
            return listener.accept()[0]
        except OSError:  # The caller has gone, or we are out of files for now.
            await trio.sleep(0.1)


def _answer(connection: socket.socket, core: Core) -> None:
    from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector

    registry = CollectorRegistry()
    registry.register(StatusCollector(core))
    ProcessCollector(registry=registry)

    class Guarded(MetricsHandler):
        def do_GET(self) -> None:
            if _admits(core.settings.testbed.hashed_token, self.headers.get("Authorization", "")):
                super().do_GET()
                return
            self.send_response(HTTPStatus.UNAUTHORIZED)
            self.send_header("WWW-Authenticate", 'Bearer realm="orbitmix"')
            self.end_headers()
            self.wfile.write(b"send testbed.metrics_token as `Authorization: Bearer TOKEN`\n")

    with connection:
        connection.settimeout(_PATIENCE_S)
        Guarded.factory(registry)(connection, ("", 0), None)


def _admits(hashed_token: str | None, authorization: str) -> bool:
    scheme, _, token = authorization.partition(" ")
    return hashed_token is None or (
        scheme.lower() == "bearer" and hmac.compare_digest(hash_token(token.strip()), hashed_token)
    )
