"""The layout is part of the design, so it is tested."""

import ast
import tomllib
from pathlib import Path

import pytest

from orbitmix import protocol
from orbitmix.transport import Method

ROOT = Path(__file__).parents[1]
PARTS = ["client", "deploy", "directory", "emulator", "lab", "mixnode", "provider"]
FOLDERS = ["orbitmix", *PARTS, "simulation"]


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level < len(path.relative_to(ROOT).parts), f"{path} reaches outside"


@pytest.mark.parametrize("folder", ["orbitmix", *PARTS])
def test_only_the_simulation_imports_a_sibling(folder):
    """It runs them all. Nothing imports it, so no daemon can reach its stand-ins or seeded keys."""
    siblings = FOLDERS[1:]
    for path, name in imported(folder):
        top, second, *_ = [*name.split("."), ""]
        assert (second if top == "orbitmix" else top) not in siblings, f"{path}: {name}"


def test_every_package_is_installed_under_one_name():
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("__init__.py")
    }
    expected = {name if name.startswith("orbitmix") else f"orbitmix.{name}" for name in found}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["tool"]["setuptools"]["packages"]) == expected


def package_of(path):
    parts = path.parent.relative_to(ROOT).parts
    return parts if parts[0] == "orbitmix" else ("orbitmix", *parts)


def test_a_module_has_an_underscore_unless_another_package_imports_it():
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    modules = {(*package_of(path), path.stem) for path in paths if not path.stem.startswith("__")}
    shared = set()
    for path in paths:
        home = package_of(path)
        if home == ("orbitmix", "simulation"):  # Like the tests, it reaches into every daemon.
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = home[: len(home) + 1 - node.level] if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                named = {base, *((*base, alias.name) for alias in node.names)}
                shared |= {module for module in named & modules if module[:-1] != home}
    assert shared == {module for module in modules if not module[-1].startswith("_")}


def test_no_two_control_methods_share_a_code():
    codes = [each.code for each in vars(protocol).values() if isinstance(each, Method)]
    assert len(set(codes)) == len(codes) > 10
