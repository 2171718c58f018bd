import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from orbitmix.deploy.testbed import Testbed
from tests.live.network import ORBITMIX
from tests.orbits.samples import as_json, record
from tests.view.browser import Browser

HOSTILE_NAMES = ["<script>", "<img src=x onerror=alert(1)>"]
# Without a GPU, sixty frames a second take a whole core.
FEW_FRAMES = "requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 250)"


class Stay(NamedTuple):
    testbed: Testbed
    address: str


def hostile_constellation():
    """Six planes of eight, high enough that every site sees several."""
    return [
        record(
            number + 1,
            OBJECT_NAME=HOSTILE_NAMES[number % 2],
            MEAN_MOTION=7.15,
            INCLINATION=70.0,
            RA_OF_ASC_NODE=60.0 * (number // 8),
            MEAN_ANOMALY=45.0 * (number % 8) + 7.5 * (number // 8),
        )
        for number in range(48)
    ]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with Browser(chromium, tmp_path_factory.mktemp("profile"), 1000, 700) as browser:
        browser.call("Page.addScriptToEvaluateOnNewDocument", source=FEW_FRAMES)
        yield browser


@pytest.fixture(scope="module")
def stay(tmp_path_factory):
    """`demo --stay`, which must stop cleanly at Ctrl-C and leave nothing behind."""
    folder = tmp_path_factory.mktemp("stay")
    (folder / "hostile.json").write_text(as_json(hostile_constellation()))
    settings = ["--set", "traffic.rate=10", "--set", "links.loss=0.002"]
    with subprocess.Popen(
        [*ORBITMIX, "demo", folder / "hostile.json", "--stay", *settings],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"TMPDIR": str(folder)},
    ) as demo:
        try:
            said = ""
            while "Ctrl-C" not in said and (line := demo.stdout.readline()):
                said += line
            found = re.search(r"Live page: (\S+)\n.* testbed (.*);", said)
            assert found, said
            testbed = Testbed(Path(found[2]))
            children = psutil.Process(demo.pid).children(recursive=True)
            yield Stay(testbed, found[1])
        finally:
            demo.send_signal(signal.SIGINT)
            said = demo.stdout.read()
    assert demo.returncode == 0 and "could not answer" not in said, said
    assert not any(child.is_running() for child in children) and not testbed.folder.exists()
