import json
import os
import signal
import subprocess

import psutil
import pytest

from tests.compat import outputs
from tests.live.network import ORBITMIX, eventually, orbitmix

pytestmark = pytest.mark.xdist_group("live")


def check(result, satellites):
    assert outputs.broken({"demo": [result]}) == []
    assert result["delivered"] and result["satellites"] == satellites
    assert result["pir_queries"] >= 2 and result["seconds"] > 0
    assert len(result["paths"]) >= 2 and all(len(path) >= 3 for path in result["paths"])


def test_the_demo_delivers_from_a_folder_of_the_users_own_modules(tmp_path):
    for name in "client", "directory", "provider", "trio":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    result = orbitmix("demo", "--json", cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)})
    check(json.loads(result.stdout), 648)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "satellites"),
    [
        pytest.param("oneweb-631.tle", 631, marks=pytest.mark.long),
        pytest.param("iridium-next.tle", 80, marks=pytest.mark.long),
        pytest.param("oneweb-2026.json", 651, marks=pytest.mark.long),
        pytest.param("starlink.tle", 5730, marks=pytest.mark.long),
    ],
)
def test_the_demo_delivers_over_real_elements(real_data, name, satellites):
    check(json.loads(orbitmix("demo", real_data / name, "--json").stdout), satellites)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(tmp_path, how):
    command, env = [*ORBITMIX, "demo", "iridium"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=env) as demo:
        next(line for line in demo.stderr if line.startswith("[2/4]"))
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(how)
        assert "Traceback" not in demo.stderr.read()

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(children) == 8 and demo.returncode != 0
    eventually(lambda: all(map(gone, children)), 0 if how == signal.SIGINT else 60)
