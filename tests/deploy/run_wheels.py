"""Installing needs no compiler: `make wheels`. The name keeps this out of the suite.

uv resolves, because pip reads a dependency's markers for the machine that it runs on, whatever
platform it is asked about.
"""

import os
import sys

import pytest

from tests.deploy.engines import ROOT
from tests.deploy.namespaces import run

PLATFORMS = ["x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin"]
PYTHONS = ["3.11", "3.12", "3.13", "3.14"]
OLDEST_MACOS = "14.0"


def resolve(platform, python, *options):
    command = sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--no-annotate"
    target = f"--python-platform={platform}", f"--python-version={python}", "--no-python-downloads"
    wheels = "--constraint=constraints.txt", "--only-binary=:all:"
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    return run(*command, *target, *wheels, *options, cwd=ROOT, env=environment, check=False)


@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("options", [(), ("--extra=dev",)], ids=["install", "test"])
def test_every_dependency_has_a_wheel(platform, python, options):
    result = resolve(platform, python, *options)
    assert result.returncode == 0, result.stderr


def test_an_intel_mac_is_found_wanting():
    """Shows that the check can fail. Should it ever resolve, the README can list that too."""
    assert "has no usable wheels" in " ".join(resolve("x86_64-apple-darwin", "3.11").stderr.split())
