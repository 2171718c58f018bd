"""Serves the page on loopback. It answers GET for a fixed set of paths, and changes nothing."""

import contextlib
import errno
import re
import secrets
import socketserver
import sys
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from orbitmix.cli.terminal import note
from orbitmix.errors import OrbitmixError

from ..testbed import Testbed
from ._watch import PageData

LOOPBACK = "127.0.0.1"
# Any port, for tunnels. Any other name may be a web site's own, pointed at us to read the page.
_OUR_NAMES = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_REQUESTS_AT_ONCE = 32
_ASK_PATIENCE_S = 5.0
# Names the network and this run of its server. A tab reloads when that changes.
_EDITION = "Orbitmix-Edition"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def page_address(testbed: Testbed) -> str:
    return f"http://{LOOPBACK}:{_usual_port(testbed)}/"


def find_page(testbed: Testbed, port: int | None = None) -> str | None:
    """The address of this testbed's page, if another process serves it on that port."""
    port = _usual_port(testbed) if port is None else port
    with (
        contextlib.suppress(OSError, HTTPException),
        contextlib.closing(HTTPConnection(LOOPBACK, port, _ASK_PATIENCE_S)) as connection,
    ):
        connection.request("GET", "/")
        if connection.getresponse().getheader(_EDITION, "").startswith(_network_name(testbed)):
            return f"http://{LOOPBACK}:{port}/"
    return None


def _network_name(testbed: Testbed) -> str:
    return testbed.roster.signing_key.hex()[:16]


def _usual_port(testbed: Testbed) -> int:
    """The first satellite's number: it is this testbed's own, and metrics do not take it."""
    return testbed.settings.testbed.page_port or testbed.roster.node_addresses()[0][1]


@contextlib.contextmanager
def serve_page(testbed: Testbed, port: int | None = None, listen: str = LOOPBACK) -> Iterator[str]:
    """Serves in the background for the length of the block, and gives the page's address."""
    port = _usual_port(testbed) if port is None else port
    try:
        server = _Server((listen, port), testbed)
    except OSError as error:
        why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise OrbitmixError(
            f"cannot serve the live page on TCP port {port}: {why} "
            "(testbed.page_port, or `view --port`, chooses another)"
        ) from None
    with server, contextlib.closing(server.watch):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _REQUESTS_AT_ONCE

    def __init__(self, address: tuple[str, int], testbed: Testbed) -> None:
        super().__init__(address, _Handler)
        self.watch = PageData(testbed)
        self.edition = f"{_network_name(testbed)} {secrets.token_hex(8)}"
        files = [path for path in Path(__file__).parent.iterdir() if path.suffix in _TYPES]
        self.files = {f"/{path.name}".removesuffix("index.html"): path for path in files}
        self._places = threading.Semaphore(_REQUESTS_AT_ONCE)

    def get_request(self) -> tuple[Any, Any]:
        try:
            return super().get_request()
        except OSError:  # With no descriptor free, the caller would try again without a pause.
            time.sleep(0.1)
            raise

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), ConnectionError):  # As when a tab is closed.
            note(f"the live page could not answer: {error!r}")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5.0

    def do_GET(self) -> None:
        path, watch = self.path.partition("?")[0], self.server.watch
        if not _OUR_NAMES.fullmatch(self.headers.get("Host", "")):
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", b"Ask for localhost or 127.0.0.1.")
        elif file := self.server.files.get(path):
            self._reply(HTTPStatus.OK, _TYPES[file.suffix], file.read_bytes())
        elif document := watch.documents.get(path):
            try:
                self._reply(HTTPStatus.OK, "application/json", document())
            except OrbitmixError as error:
                why = str(error).encode(errors="replace")
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE, "text/plain", why)
        else:
            self._reply(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.")

    def _reply(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own | {_EDITION: self.server.edition}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """An open page asks every second; that is no news."""
