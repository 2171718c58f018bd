"""From a name to a function, and what is said when that fails."""

import re
import sys

import pytest

from orbitmix.deploy.create.settings import chosen_settings
from orbitmix.errors import InputError
from orbitmix.plugins import DELAY_RULE, LINK_RULE, PluginError, load, pin
from orbitmix.settings import make_settings
from tests.testbeds import TINY, make_testbed


@pytest.fixture
def installed(write, tmp_path, monkeypatch):
    """A package with an entry point, as pip leaves it."""
    write("site/their_rules.py", "def half(satellites):\n    return satellites.delay_s / 2\n")
    write("site/their-1.dist-info/METADATA", "Name: their\nVersion: 1\n")
    write(
        "site/their-1.dist-info/entry_points.txt", "[orbitmix.delay_rules]\nhalf=their_rules:half"
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    yield
    sys.modules.pop("their_rules", None)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("x = 1\ndef f(:\n", "cannot be loaded at line 2 of r.py: SyntaxError"),
        ("\n\nimport nosuch", "cannot be loaded at line 3 of r.py: ModuleNotFoundError"),
        ("raise SystemExit(3)", "cannot be loaded at line 1 of r.py: SystemExit: 3"),
        ("from math import log\ndef g(x): pass", "has no function f; it has g"),
        ("f = 3", "has no function f"),
        (
            "import json\ndef f(x):\n    json.loads('{')",
            "failed at line 3 of r.py: JSONDecodeError",
        ),
        ("def f(x):\n    raise ValueError('a\\nb')", "failed at line 2 of r.py: ValueError: a b"),
        ("def f(): pass", "failed: TypeError: f() takes 0 positional arguments"),
    ],
)
def test_a_failure_names_the_function_and_the_line(write, text, problem):
    write("r.py", "").write_text(text)
    with pytest.raises(PluginError, match=f"^the delay rule r.py:f .*{re.escape(problem)}"):
        load(DELAY_RULE, "r.py:f")(0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved_and_leaves_no_cache(write, tmp_path, encoding):
    text = (
        "from dataclasses import *\r\n@dataclass\r\nclass é:\r\n a: 'int'\r\nf = lambda x: é(x).a"
    )
    write("my rules: 2/r.py", "").write_bytes(text.encode(encoding))
    assert load(DELAY_RULE, "my rules: 2/r.py:f")(7) == 7
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_typo_lists_the_choices_and_the_entry_points(installed):
    choices = "one of uniform, centrality, centrality-long, latitude, half, or a function"
    with pytest.raises(InputError, match=f"{choices}.* not 'lattitude'"):
        make_settings({"mix": {"delays": "lattitude"}})
    with pytest.raises(PluginError, match=f"no module rules is installed.*{choices}"):
        load(DELAY_RULE, "rules:f")


def test_init_spells_an_entry_point_out_for_machines_that_lack_it(installed, tmp_path):
    testbed = make_testbed(tmp_path / "net", "mix.delays=half", constellation=TINY)
    assert testbed.settings.mix.delays == "their_rules:half"


def test_a_module_that_was_edited_after_its_import_is_not_taken_for_the_new_one(installed, write):
    before = pin(DELAY_RULE, "their_rules:half")
    assert pin(DELAY_RULE, "their_rules:half") == before
    write(load(DELAY_RULE, before.name).file, "def half(satellites):\n    return 1\n")
    with pytest.raises(PluginError, match="has changed since it was imported"):
        pin(DELAY_RULE, "their_rules:half")


def test_a_worker_with_another_version_of_a_module_refuses(installed):
    with pytest.raises(PluginError, match="not the same at a worker"):
        load(DELAY_RULE, f"their_rules:half#{'0' * 32}")


def test_a_file_is_looked_for_beside_the_settings_or_else_in_the_working_folder(write):
    write("r.py", "f = lambda x: 'here'")
    write("set/r.py", "f = lambda x: 'beside'")
    path = write("set/my.toml", "mix.delays = 'r.py:f'")
    for assignments, expected in ((), "beside"), (("mix.delays=r.py:f",), "here"):
        assert load(DELAY_RULE, chosen_settings(None, assignments, path).mix.delays)(0) == expected


@pytest.mark.parametrize("name", ["grid", "Range:far", "file:links", "file:r.py:f", "mesh", None])
def test_a_built_in_link_model_is_never_taken_for_code(name):
    assert not LINK_RULE.names_code(name)
