"""No format changes unnoticed. formats.py says how to renew a file when its version is raised."""

import json

import pytest

from tests.compat import formats


@pytest.mark.parametrize("name", formats.FORMATS)
def test_the_code_gives_the_frozen_bytes(name):
    vectors = formats.read(name)
    assert vectors["version"] == formats.FORMATS[name][1]
    assert len(vectors["cases"]) >= 2
    for case in vectors["cases"]:
        assert formats.compute(name, case["inputs"]) == case["expected"], case["name"]


def test_vectors_are_renewed_only_under_a_higher_version(tmp_path, monkeypatch):
    frozen, stale = formats.read("link"), formats.read("link")
    stale["cases"][0]["expected"]["datagram"] = "00"
    monkeypatch.setattr(formats, "VECTORS", tmp_path)
    (tmp_path / "link.json").write_text(json.dumps(stale))
    with pytest.raises(SystemExit, match="raise its version"):
        formats.rewrite("link")
    (tmp_path / "link.json").write_text(json.dumps(stale | {"version": stale["version"] - 1}))
    formats.rewrite("link")
    assert formats.read("link") == frozen
