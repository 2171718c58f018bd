"""A container engine with our image in it: Docker where that runs, and otherwise Podman.

Podman gets a store and a network namespace of its own, and pulls nothing: its base image is made
by debootstrap, and the wheels beforehand. Both are kept in build/ for the next run.
"""

import contextlib
import json
import os
import shutil
import sys
import tomllib
from pathlib import Path

from tests.deploy.namespaces import namespace, need, run

ROOT = Path(__file__).parents[2]
_BASE = "localhost/orbitmix-base"
_WHEELS = "build/wheels"
_ENGINE_SETTINGS = """
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=1024:1024"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{0}/tmp"
[network]
network_config_dir = "{0}/networks"
"""
_STORE_SETTINGS = """
[storage]
driver = "vfs"
graphroot = "{0}/store"
runroot = "{0}/run"
"""


class Engine:
    def __init__(self, command, compose, variables, inside=()):
        self.inside = inside
        self._command, self._compose = command, compose
        self._environment = os.environ | variables

    def __call__(self, *arguments, **options):
        return run(*self._command, *arguments, env=self._environment, **options)

    def compose(self, *arguments, **options):
        return run(*self._compose, *arguments, env=self._environment, **options)


class Project:
    """The containers of one compose file."""

    def __init__(self, engine, folder):
        self.engine, self.folder, self.name = engine, folder, f"orbitmix-test-{os.getpid()}"

    def compose(self, *arguments, **options):
        return self.engine.compose("-p", self.name, *arguments, cwd=self.folder, **options)

    def container(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return self.engine("ps", "--all", "--quiet", *filters).stdout.strip()

    def inspect(self, service):
        return json.loads(self.engine("inspect", self.container(service)).stdout)[0]

    def exec(self, service, *command, **options):
        return self.compose("exec", "-T", service, *command, **options).stdout

    def orbitmix(self, service, *arguments, **options):
        printed = self.exec(service, "orbitmix", *arguments, "--json", **options)
        return [json.loads(line) for line in printed.splitlines()]


@contextlib.contextmanager
def find_engine(scratch):
    if shutil.which("docker") and run("docker", "info", check=False).returncode == 0:
        yield Engine(["docker"], ["docker", "compose"], {})
        return
    need("podman", "runc", "iptables", "debootstrap", "ip", "nsenter")
    (scratch / "containers.conf").write_text(_ENGINE_SETTINGS.format(scratch))
    (scratch / "storage.conf").write_text(_STORE_SETTINGS.format(scratch))
    variables = {
        "CONTAINERS_CONF": str(scratch / "containers.conf"),
        "CONTAINERS_STORAGE_CONF": str(scratch / "storage.conf"),
        "BUILDAH_ISOLATION": "chroot",
        "BUILDAH_LAYERS": "false",  # vfs copies every layer whole.
        "ORBITMIX_BASE": _BASE,
        "ORBITMIX_WHEELS": _WHEELS,
    }
    _build_wheels()
    with namespace("podman") as space:
        inside = ["nsenter", f"--net=/run/netns/{space.name}"]
        engine = Engine(
            [*inside, "podman"],
            [*inside, sys.executable, "-m", "podman_compose"],
            variables,
            inside,
        )
        try:
            engine("import", _base_archive(scratch), _BASE)
            yield engine
        finally:
            engine("rm", "--all", "--force", "--time=0", check=False)
            shutil.rmtree(scratch, ignore_errors=True)


def _base_archive(scratch):
    archive = ROOT / "build" / "containers" / "base.tar"
    if not archive.exists():
        tree, packages = scratch / "base", "python3,python3-venv,libstdc++6"
        run("debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", tree)
        run("tar", "-C", tree, "--exclude=./var/cache/apt/*", "-cf", scratch / "base.tar", ".")
        archive.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(scratch / "base.tar", archive)
    return archive


def _build_wheels():
    """For the base image's Python 3.11, whichever runs the tests."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    options = "--python-version=3.11", "--only-binary=:all:", "-c", "constraints.txt"
    run(sys.executable, "-m", "pip", "download", *options, "-d", _WHEELS, *wanted, cwd=ROOT)
