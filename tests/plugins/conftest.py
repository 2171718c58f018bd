import textwrap

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Saves a user's file in the working folder."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    return write
