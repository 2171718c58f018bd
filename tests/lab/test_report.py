"""The report's figures, what an interruption leaves of it, and how it fits a phone."""

import math
import re
import shutil

import pytest

from orbitmix.lab import _session
from orbitmix.lab._figures import Picture, panel
from orbitmix.lab.experiments._curves import drawings_of
from orbitmix.lab.sweeps import Panel, Sweep, _runner, grid
from tests.lab.test_sweeps import invoke
from tests.view.browser import Browser

SMALL = ["iridium", "--workers=1", "--runs=1", "--set=lab.seconds=2", "--set=lab.providers=3"]


def drawn(axes, x, figure=lambda number: number):
    sweep = Sweep(points := grid(axes), [Panel(x, ("message_loss",))])
    rows = [point | {"message_loss": figure(number)} for number, point in enumerate(points)]
    figure = panel(*drawings_of(sweep, rows))
    figure.canvas.draw()
    return figure


@pytest.mark.parametrize(
    ("curves", "first"),
    [
        ({"fec.n": [3, 1], "links.retries": [0, 3]}, "3 chunks, no resends"),
        ({"lab.seed": range(30)}, "lab.seed = 0"),
        ({"sites.places": [("A" * 90, "B"), ("C",)]}, "sites.places = AAA"),
    ],
)
def test_a_legend_says_what_its_values_are_and_covers_nothing(curves, first):
    figure = drawn({"links.loss": [0, 0.1], **curves}, "links.loss")
    [legend], [axes] = figure.legends, figure.axes
    assert legend.get_texts()[0].get_text().replace("\n", " ").startswith(first)
    box = legend.get_window_extent()
    assert not box.overlaps(axes.get_tightbbox())
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= figure.bbox.x1


def test_no_panel_looks_empty():
    [axes] = drawn({"paths.strategy": ["shortest", "walk"]}, "paths.strategy").axes
    assert [bar.get_height() for bar in axes.patches] == [0, 1]
    [axes] = drawn({"links.loss": [0, 0.1]}, "links.loss", lambda _: 0).axes
    assert axes.get_ylim()[0] < 0
    for x, values in ("links.loss", [0, 0.1]), ("paths.strategy", ["walk"]):
        [axes] = drawn({x: values}, x, lambda _: math.nan).axes
        assert [text.get_text() for text in axes.texts] == ["Nothing to measure"]


def test_an_interrupted_command_keeps_what_was_finished_and_says_what_was_not(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(_session, "pictures", lambda *_: (b"", [Picture(b"", "")]))
    report, real_run = tmp_path / "report.html", _runner.run

    def parts():
        page = report.read_text()
        seeds = re.findall(r'lab\.seed = (\d).*?download="(.*?)\.csv"', page)
        return [f"{name} {seed}" for seed, name in seeds], re.findall('"notice">(.*)', page)

    def until_prediction(sky, scenario, number):
        if not scenario.settings.traffic.cover:
            raise KeyboardInterrupt
        return real_run(sky, scenario, number)

    report.write_text("An older release's.")
    command = "mixing,prediction", *SMALL, "--out", tmp_path
    invoke(*command, "--set=lab.seed=1")
    assert parts() == (["mixing 1", "prediction 1"], [])
    assert (tmp_path / "report-earlier.html").read_text() == "An older release's."

    monkeypatch.setattr(_runner, "run", until_prediction)
    assert invoke(*command, "--set=lab.seed=2", "--quick").exit_code == 1
    kept, [notices] = parts()
    assert kept == ["mixing 2", "prediction 1"]
    assert re.search(
        "partial.*not finished: prediction.*earlier.*: prediction.*mixing ran", notices
    )

    (tmp_path / "prediction.csv").unlink()
    (tmp_path / "load.csv").touch()
    (tmp_path / ".report/load.msgpack").write_text("damaged")
    result = invoke("mixing", *command[1:], "--set=lab.seed=1")
    assert parts() == (["mixing 1"], []) and "run load again" in result.stderr


@pytest.mark.long
def test_the_page_is_no_wider_than_a_phone(tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    invoke("linking,buffer", *SMALL, f"--set=sites.places={'A' * 60}:0,0;B:9,9", "--out", tmp_path)
    with Browser(chromium, tmp_path / "profile", 390, 800) as browser:
        browser.call("Page.navigate", url=(tmp_path / "report.html").as_uri())
        while (
            not browser.text("#verdicts") or browser.evaluate("document.readyState") != "complete"
        ):
            pass
        assert browser.evaluate("document.documentElement.scrollWidth") <= 390
        # Text in a panel is legible down to about three fifths of its size.
        assert (
            browser.evaluate("Math.min(...[...document.images].map(i => i.width / i.naturalWidth))")
            > 0.6
        )
        assert not browser.mishaps()
