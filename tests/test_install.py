"""An install is whole, and light to start."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
HEAVY = ["matplotlib", "numba", "prometheus_client", "rich", "scipy.sparse", "scipy.spatial"]
HEAVY += ["scipy.special", "tenseal", "yaml"]
LOAD = """
import json, sys
from orbitmix.cli import orbitmix

for names in ["status", "health", "down"], orbitmix.list_commands(None):
    assert all(orbitmix.get_command(None, name) for name in names)
    print(json.dumps(list(sys.modules)))
"""


def test_no_command_or_daemon_starts_with_a_heavy_library():
    printed = subprocess.check_output([sys.executable, "-c", LOAD], text=True)
    for_the_operator, for_all = (set(json.loads(line)) for line in printed.splitlines())
    assert not for_the_operator & {"numpy", "trio"}
    assert not for_all & {*HEAVY} and {"numpy", "trio"} <= for_all


def test_a_wheel_gets_the_page_and_the_coastlines_with_their_licence():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    patterns = patterns["package-data"]
    for package, folder in (
        ("orbitmix.cli", "orbitmix/cli"),
        ("orbitmix.deploy.view", "deploy/view"),
    ):
        wanted = ["*.py", *patterns["*"], *patterns.get(package, [])]
        files = [path for path in (ROOT / folder).iterdir() if path.is_file()]
        assert [path for path in files if not any(map(path.match, wanted))] == []
