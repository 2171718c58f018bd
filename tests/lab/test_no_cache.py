"""A user who can write neither to their home nor to where orbitmix is installed."""

import pwd
import runpy

from orbitmix.storage import cache_folder

LOOP = """
from orbitmix.lab.model._arrays import compiled

@compiled
def twice(number):
    return 2 * number
"""


def test_the_labs_loops_compile_with_nowhere_to_keep_them(tmp_path, monkeypatch):
    (blocked := tmp_path / "__pycache__").touch()  # Not even root can make a folder in a file.
    for variable in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(variable, str(blocked))
    (tmp_path / "loop.py").write_text(LOOP)
    assert runpy.run_path(str(tmp_path / "loop.py"))["twice"](21) == 42


def test_a_user_with_no_home_at_all_has_a_cache_folder(monkeypatch):
    for variable in "HOME", "XDG_CACHE_HOME":
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    assert cache_folder().is_absolute()
