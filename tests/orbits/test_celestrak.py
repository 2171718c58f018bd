import os
import socket
import threading
import time
from contextlib import nullcontext
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import Mock

import pytest

from orbitmix.errors import InputError, OrbitmixError
from orbitmix.orbits import _celestrak, load, source_file
from tests.orbits.samples import as_csv, record


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        body = self.server.body.encode()
        if self.server.cut == "headers":
            return
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        if self.server.cut != "unmeasured":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-9] if self.server.cut in ("body", "unmeasured") else body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.cut = [], 200, None
        server.body = as_csv([record(1), record(100_002)])
        monkeypatch.setenv("ORBITMIX_CELESTRAK_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setenv("no_proxy", "*")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def age(path, hours):
    then = time.time() - 3600 * hours
    os.utime(path, (then, then))


def test_a_group_is_fetched_at_most_once_in_two_hours(server):
    assert load("celestrak:oneweb").ids == [1, 100_002]
    server.body = as_csv([record(3)])
    age(source_file("celestrak:OneWeb"), 1.9)
    assert load("celestrak:oneweb").ids == [1, 100_002]
    assert server.requests == ["/NORAD/elements/gp.php?GROUP=oneweb&FORMAT=csv"]
    age(source_file("celestrak:oneweb"), 2.1)
    assert load("celestrak:oneweb").ids == [3]


@pytest.mark.parametrize("status", [301, 403, 404, 503])
def test_a_refusal_stops_all_requests_until_a_person_clears_it(server, tmp_path, status):
    server.status, server.body = status, "go away"
    for group in ("oneweb", "oneweb", "starlink"):
        with pytest.raises(OrbitmixError, match=f"HTTP {status}.*go away"):
            load(f"celestrak:{group}")
    assert len(server.requests) == 1
    next(tmp_path.rglob("refusal.txt")).unlink()
    server.status, server.body = 200, as_csv([record(3)])
    assert load("celestrak:oneweb").ids == [3]


@pytest.mark.parametrize(
    "failure", [{"status": 403}, {"body": "No GP data found"}, {"cut": "body"}]
)
def test_a_failed_renewal_keeps_the_old_copy_and_says_so(server, failure):
    age(source_file("celestrak:oneweb"), 3)
    vars(server).update(failure)
    constellation = load("celestrak:oneweb")
    assert constellation.ids == [1, 100_002]
    assert "using the copy of" in constellation.warnings[0]


@pytest.mark.parametrize("cut", ["body", "unmeasured", "headers", "interrupt"])
@pytest.mark.parametrize("cached", [False, True])
def test_a_download_that_is_cut_short_counts_as_a_request(server, monkeypatch, cut, cached):
    if cached:
        age(source_file("celestrak:oneweb"), 3)
        server.requests.clear()
    server.cut = cut
    if cut == "interrupt":
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(_celestrak, "_store", Mock(side_effect=KeyboardInterrupt))
            load("celestrak:oneweb")
    for _ in range(2):
        with nullcontext() if cached else pytest.raises(OrbitmixError, match="download"):
            assert "using the copy of" in load("celestrak:oneweb").warnings[0]
    assert len(server.requests) == 1
    server.cut = None
    age(next(Path(os.environ["XDG_CACHE_HOME"]).rglob("*.rejected")), 2.1)
    assert not load("celestrak:oneweb").warnings


def test_a_request_that_reached_nobody_may_be_made_again(server, monkeypatch):
    with socket.socket() as closed, monkeypatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("ORBITMIX_CELESTRAK_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(OrbitmixError, match="cannot download"):
            load("celestrak:oneweb")
    assert load("celestrak:oneweb").ids == [1, 100_002]


def test_an_unknown_group_is_asked_for_once(server):
    server.body = 'Invalid query: "GROUP=onewbe" (GROUP=onewbe not found)'
    for _ in range(2):
        with pytest.raises(InputError, match=r"celestrak:onewbe .*Invalid query"):
            load("celestrak:onewbe")
    assert len(server.requests) == 1


@pytest.mark.parametrize("group", ["", "../x", "a&FORMAT=tle", "a b"])
def test_a_bad_group_name_is_never_sent(server, group):
    with pytest.raises(InputError, match="not a CelesTrak group"):
        load(f"celestrak:{group}")
    assert server.requests == []
