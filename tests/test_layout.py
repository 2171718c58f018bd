"""The layout is part of the design, so it is tested."""

import ast
import graphlib
import re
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
    """It runs them all. Only the lab imports it, so no daemon can reach its stand-ins or keys."""
    siblings = PARTS if folder == "lab" else FOLDERS[1:]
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
    paths = sources()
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


def sources():
    return [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]


def test_no_modules_import_one_another_in_a_circle():
    """Not even inside a function, or only for a type."""
    homes = {path: package_of(path) for path in sources()}
    names = {
        path: (*home, path.stem)[: len(home) + (path.stem != "__init__")]
        for path, home in homes.items()
    }
    modules, needs = set(names.values()), {name: set() for name in names.values()}
    for path, home in homes.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = home[: len(home) + 1 - node.level] if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                named = [(*base, alias.name) for alias in node.names]
                needs[names[path]] |= {name if name in modules else base for name in named}
    graphlib.TopologicalSorter(needs).prepare()


@pytest.mark.parametrize(
    ("words", "allowed"),
    [
        (r"import ctypes|from ctypes|cffi|ExternalFunction|add_symbol|ptrtoint", {"_native.py"}),
        (
            r"llvmlite|intrinsic|\.ctypes\b|__array_interface__",
            {"_native.py", "_simd.py", "pir.py"},
        ),
        (r"nacl\._sodium", {"_native.py", "__init__.py"}),
    ],
    ids=["calls to C", "raw addresses", "libsodium"],
)
def test_what_is_unsafe_stays_in_a_few_files_of_one_package(words, allowed):
    found = {path for path in sources() if re.search(words, path.read_text())}
    assert found == {ROOT / "orbitmix" / "compiled" / name for name in allowed}


def test_only_that_package_and_the_labs_model_import_numba():
    found = {
        path.parent
        for folder in FOLDERS
        for path, name in imported(folder)
        if name.startswith("numba")
    }
    assert found == {ROOT / "orbitmix" / "compiled", ROOT / "lab" / "model"}


def test_no_two_control_methods_share_a_code():
    codes = [each.code for each in vars(protocol).values() if isinstance(each, Method)]
    assert len(set(codes)) == len(codes) > 10
