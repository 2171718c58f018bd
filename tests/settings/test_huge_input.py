"""Files that are too deep or too long get one short line, wherever they are read."""

import json
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitmix.deploy import ports
from orbitmix.deploy.control.fault import _Scenario
from orbitmix.emulator._state import resume
from orbitmix.errors import InputError
from orbitmix.lab.sweeps._file import read_sweep
from orbitmix.orbits import Topology, load, parse_site, parse_time, read_sites
from orbitmix.settings import convert, make_settings, parse_assignments, read_roster, read_toml
from orbitmix.settings.constellation import load_constellation
from orbitmix.storage import decode_toml

DEEP = "[" * 5000 + "]" * 5000
DEEP_JSON = '{"x": ' + "[" * 100_000 + "]" * 100_000 + "}"
LONG = "x" * 20_000


def refusal(action, *arguments):
    with pytest.raises(InputError) as caught:
        action(*arguments)
    assert len(str(caught.value)) < 400
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"x = {DEEP}", "nested"),
        ("x = " + "{a=" * 5000 + "1" + "}" * 5000, "nested"),
        ("x = " + '["]", # ]\n' * 5000, "nested"),
        ('a = """\\""" """"\nx = ' + DEEP, "nested"),
        ("a." * 50_000 + "a = 1", "parts"),
        ("[" + '"a" . ' * 50_000 + "a]", "parts"),
        ("x = " + "9" * 5000, "longer"),
        ("x = 0x" + "f" * 5000, "longer"),
        ("x = " + '"\\' * 50_000, "not valid TOML"),
    ],
    ids=range(9),
)
def test_toml(tmp_path, text, cause):
    (path := tmp_path / "file").write_text(text)
    assert cause in refusal(read_toml, path)


@settings(max_examples=50)
@given(st.lists(st.text("[{.#'\"\\\n a", max_size=6), max_size=4), st.booleans())
def test_brackets_and_dots_in_strings_count_for_nothing(pieces, multiline):
    texts = [piece + "[." * 20 + piece for piece in pieces]
    text = tomli_w.dumps(dict.fromkeys(texts, texts), multiline_strings=multiline)
    text += "# " + "[." * 20
    assert decode_toml(text) == tomllib.loads(text)


def test_options():
    assert "nested" in refusal(parse_assignments, [f"sites.places={DEEP}"])
    assert "fec.n must be" in refusal(make_settings, parse_assignments(["fec.n=" + "9" * 5000]))


def test_json(tmp_path):
    (path := tmp_path / "file").write_text(DEEP_JSON)
    assert "nested too deeply" in refusal(read_roster, path)
    assert "nested too deeply" in refusal(resume, path, 0, 1, 60)


@pytest.mark.parametrize("text", [DEEP_JSON, "[1]", '{"/": 5}'], ids=range(3))
def test_a_damaged_ledger_of_ports_is_begun_again(tmp_path, monkeypatch, text):
    monkeypatch.setattr(ports, "cache_folder", lambda: tmp_path)
    (tmp_path / "ports.json").write_text(text)
    first = ports.reserve(tmp_path, 1)
    assert list(json.loads((tmp_path / "ports.json").read_text()).values()) == [[first, first + 1]]


@pytest.mark.parametrize(
    ("last", "said"),
    [
        (
            {"at_s": "soon"},
            "event[100].at_s must be a number, not 'soon'; its range is from 0 to 100,000,000,000",
        ),
        ({"action": "stop"}, "event[100].action must be one of cut, restore, not 'stop'"),
        (
            {"satelite": 1},
            "unknown setting event[100].satelite; did you mean event[100].satellite?",
        ),
        ({"region": [1, 2, "far"]}, "event[100].region[3] must be a number, not 'far'"),
        (7, "event[100] must be a section, not 7"),
    ],
)
def test_a_wrong_event_is_named_alone(last, said):
    assert refusal(convert, {"event": [{"satellite": 1}] * 99 + [last]}, _Scenario, "") == said


def test_an_event_in_single_brackets():
    assert "write [[event]]" in refusal(convert, {"event": {"satellite": 1}}, _Scenario, "")


@pytest.mark.parametrize(
    "table",
    [
        {"format": LONG},
        {LONG: 1},
        {"mix": {"delays": LONG}},
        {"links": {"loss": [[LONG] * 99] * 99}},
        {"constellation": {"source": LONG}},
        {"constellation": {"source": "nul\0"}},
        {"constellation": {"source": "walker:" + LONG}},
        {"constellation": {"source": "celestrak:!" + LONG}},
    ],
    ids=range(8),
)
def test_a_huge_setting_is_not_echoed(tmp_path, table):
    assert refusal(lambda: load_constellation(make_settings(table), tmp_path))


def test_no_other_huge_value_is_echoed(tmp_path):
    (sweep := tmp_path / "sweep").write_text(f"[vary]\nfec.n = '{LONG}'")
    (sites := tmp_path / "sites").write_text(f"lat,lon\n{LONG},0")
    assert "vary.fec.n must be" in refusal(read_sweep, sweep)
    assert "latitude" in refusal(read_sites, sites)
    assert "the site" in refusal(parse_site, LONG)
    assert "the time" in refusal(parse_time, LONG)
    assert "the link model" in refusal(Topology, load("iridium"), [], LONG)


def test_a_message_has_a_bound_and_keeps_both_ends():
    message = str(InputError(f"cannot read {LONG}: too long"))
    assert len(message) <= 1000
    assert message.startswith("cannot read x") and message.endswith("x: too long")
