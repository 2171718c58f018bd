"""The page and the metrics of one real testbed, whose satellites have hostile names."""

import http.client
import json
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.compat import outputs
from tests.live.network import ORBITMIX, eventually, in_process

pytestmark = pytest.mark.xdist_group("live")

PIXELS = """(() => {{
  const canvas = document.getElementById("{}");
  const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  let [count, sum] = [0, 0];
  for (let at = 3; at < data.length; at += 4) if (data[at]) [count, sum] = [count + 1, sum + at];
  return {{ share: (4 * count) / data.length, sum }};
}})()"""


def ask(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
    finally:
        connection.close()


def scrape(port):
    families = text_string_to_metric_families(ask(port, "/metrics")[2])
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


@pytest.fixture(scope="module")
def page(stay, browser):
    browser.call("Page.navigate", url=stay.address)
    return browser


def test_hostile_names_show_as_text(stay, page):
    eventually(lambda: "arrived in" in page.text("#chunks"))
    assert "<script>" in page.text("#chunks") or "<img src=x" in page.text("#chunks")
    for satellite in "01":
        in_process("fault", stay.testbed.folder, "cut", "--satellite", satellite, "--drop", "0.01")
    eventually(lambda: "satellite <img src=x onerror=alert(1)> drops" in page.text("#findings"))
    assert "satellite <script> drops" in page.text("#findings")
    assert page.evaluate("document.querySelectorAll('body script, img').length") == 0
    assert page.mishaps() == []


def test_a_long_message_is_shown_being_parked_and_picked_up(page):
    eventually(
        lambda: "parked at London" in (text := page.text("#chunks")) and "picked up in" in text
    )
    assert page.mishaps() == []


def test_the_page_draws_a_moving_world_and_warns_of_tracing(page):
    assert "defeats anonymity" in page.text("body")
    eventually(lambda: "48 satellites" in page.text("#census"))
    eventually(lambda: " ms" in page.text("#figures") and "8 of 8" in page.text("#health"))
    eventually(lambda: 0.3 < page.evaluate(PIXELS.format("land"))["share"] < 0.4)
    before = page.evaluate(PIXELS.format("sky"))
    assert before["share"] > 0.01
    eventually(lambda: page.evaluate(PIXELS.format("sky")) != before)
    assert page.mishaps() == []


def test_satellites_take_the_short_way_over_the_date_line_and_the_pole(page):
    halfway = "import('./sky.js').then((sky) => sky.between({}, {}, 0.5))".format
    assert page.evaluate(halfway([178, 0], [-176, 0])) == pytest.approx([-179, 0])
    assert page.evaluate(halfway([10, 88], [-170, 88]))[1] == pytest.approx(90)


def test_the_page_is_read_only_and_for_this_machine(stay):
    port = urlsplit(stay.address).port
    status, headers, _ = ask(port, "/", Host="localhost:8080")
    assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]
    for host in "example.org", "localhost.example.org", f"127.0.0.1.example.org:{port}", "":
        assert ask(port, "/state.json", Host=host)[0] == 403
    for path in "/server.py", "/../testbed.py", "/operator.key":
        assert ask(port, path)[0] == 404
    assert ask(port, "/state.json", "POST")[0] == 501


def test_view_names_the_page_that_is_already_there(stay):
    assert stay.address in in_process("view", stay.testbed.folder).stdout


def test_view_serves_the_page_of_a_testbed_that_it_does_not_run(stay):
    command = [*ORBITMIX, "view", stay.testbed.folder, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as view:
        try:
            port = urlsplit(view.stdout.readline().split()[-1]).port
            assert json.loads(ask(port, "/state.json")[2])["daemons"] == 8
        finally:
            view.send_signal(signal.SIGTERM)
    assert view.returncode == 0


def test_the_routes_have_the_fields_of_every_release(stay):
    assert outputs.broken(outputs.of_page(stay.address)) == []


def test_every_daemon_serves_metrics(stay):
    for daemon in stay.testbed.daemons:
        eventually(lambda port=daemon.ports[0]: scrape(port)[("orbitmix_ready",)] == 1)
        assert ("orbitmix_info", *sorted([daemon.role, daemon.name])) in scrape(daemon.ports[0])
    directory = scrape(stay.testbed.roster.having("directory")[0].port)
    assert 0 < directory[("orbitmix_pir_answer_seconds",)] < 60
    assert directory[("orbitmix_pir_seconds_total",)] >= 0.001


def test_drops_are_labelled_by_reason_and_bad_scrapes_do_no_harm(stay):
    port = stay.testbed.roster.having("mixnode")[0].port
    with socket.create_connection(("127.0.0.1", port)):  # A caller that says nothing.
        with socket.create_connection(("127.0.0.1", port)) as bad:
            bad.sendall(b"GET http://[ HTTP/1.0\r\n\r\n")
            assert bad.recv(1) == b""
        eventually(lambda: scrape(port).get(("orbitmix_dropped_total", "bad_scrape")))
    assert not any("dropped_bad" in name for name, *_ in scrape(port))
