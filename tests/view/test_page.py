"""The page in a browser, served for a testbed whose daemons do not run."""

import json
import socket
from urllib.parse import urlsplit

import pytest

from orbitmix.deploy.view import serve_page
from tests.live.network import eventually
from tests.testbeds import TINY, make_testbed

IMPATIENT = "{ const { timeout } = AbortSignal; AbortSignal.timeout = (ms) => timeout(ms / 20); }"
FIRST_REQUESTS_FAIL = """
const [ask, asked] = [fetch, new Set()];
fetch = (url, options) => asked.has(url) ? ask(url, options) : Promise.reject(asked.add(url));
"""
LABELS = """import("./layer.js").then(({ Layer }) => {
  const [layer, boxes] = [new Layer("marks"), []];
  layer.resize();
  layer.pen.fillText = (text, x, y, most = Infinity) => {
    const box = layer.pen.measureText(text);
    const [left, width] = [x - box.actualBoundingBoxLeft, Math.min(box.width, most)];
    boxes.push([left, y - box.actualBoundingBoxAscent, left + width, y]);
  };
  for (const name of ["Tokyo", "Llanfairpwllgwyngyll ".repeat(2), "W".repeat(64)])
    for (let lon = -180; lon <= 180; lon += 20)
      for (const lat of [-90, 36, 90]) layer.label(name, [lon, lat], "red");
  return [layer.width, boxes];
})"""
REPLAYED = """import("./replay.js").then(({{ Replay }}) => {{
  const replay = new Replay();
  return {}.map((message) => {{
    replay.take(message);
    return [replay.message.id, replay.progress(performance.now()).length];
  }});
}})""".format


@pytest.fixture(scope="module")
def testbed(tmp_path_factory, browser):
    browser.call("Page.addScriptToEvaluateOnNewDocument", source=FIRST_REQUESTS_FAIL)
    return make_testbed(tmp_path_factory.mktemp("page") / "net", constellation=TINY)


def is_grey(page):
    return "gray" in page.evaluate("getComputedStyle(document.querySelector('main')).filter")


@pytest.fixture(scope="module")
def address(testbed):
    with serve_page(testbed, 0) as address:
        yield address


@pytest.fixture
def page(browser, address):
    if browser.evaluate("location.href") != address:
        browser.call("Page.navigate", url=address)
    eventually(lambda: "daemons ready" in browser.text("#health"))
    return browser


def test_a_tab_outlives_a_server_that_hangs_and_reloads_for_the_next(browser, testbed, tmp_path):
    traced = make_testbed(tmp_path / "net", "testbed.trace=true", constellation=TINY)
    with serve_page(testbed, 0) as address:
        browser.call("Page.navigate", url=address)
        eventually(lambda: "0 of 8" in browser.text("#health") and not is_grey(browser))
        assert "defeats anonymity" not in browser.text("body")
        browser.evaluate(IMPATIENT)
    port = urlsplit(address).port
    with socket.create_server(("127.0.0.1", port)) as suspended:
        suspended.settimeout(60)
        unanswered = [suspended.accept()[0] for _ in range(4)]  # Two polls, and each again.
        eventually(lambda: "No answer" in browser.text("#health"))
        assert " s old" in browser.text("#health") and is_grey(browser)
    with serve_page(traced, port):
        eventually(lambda: "defeats anonymity" in browser.text("body"))
        eventually(lambda: "0 of 8" in browser.text("#health") and not is_grey(browser))
    for connection in unanswered:
        connection.close()
    assert browser.mishaps() == []


def test_a_selection_stays_and_its_panel_goes_on_afterwards(page):
    show = """import("./panels.js").then((panels) =>
      panels.showSky({{ satellites: {}, sites: [0] }}, {{ linkCount: 2 }}))""".format
    page.evaluate(show(1))
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#census'))")
    page.evaluate(show(7))
    assert page.evaluate("String(getSelection())") == "1 satellite · 2 links · 1 provider"

    page.evaluate("getSelection().selectAllChildren(document.querySelector('#findings li'))")
    eventually(lambda: page.evaluate("document.querySelector('.paused #findings') !== null"))
    assert "not running" in page.evaluate("String(getSelection())")
    page.evaluate(show(7))
    assert page.text("#census").startswith("7 satellites")


def test_every_label_is_whole_on_a_phone(page):
    page.resize(390, 800)
    width, boxes = page.evaluate(LABELS)
    assert boxes and page.evaluate("document.documentElement.scrollWidth") <= 390
    for left, top, right, bottom in boxes:
        assert 0 <= left < right <= width and 0 <= top < bottom <= width / 2


def test_the_latest_message_cuts_a_replay_short_and_a_forgotten_one_stays_if_it_arrived(page):
    def message(name, *fates):
        stops = [{"node": 0, "time_s": 0}, {"node": 1, "time_s": 1000}]
        return {"id": name, "chunks": [{"fate": fate, "stops": stops} for fate in fates]}

    news = [message("a", "arrived"), message("a"), message("b", "travelling"), message("b")]
    assert page.evaluate(REPLAYED(json.dumps(news))) == [["a", 1], ["a", 1], ["b", 1], ["b", 0]]
