import re
import tomllib

import pytest

from orbitmix.errors import InputError
from orbitmix.settings import (
    Secrets,
    load_config,
    make_settings,
    parse_assignments,
    read_settings,
    to_toml,
)
from tests.testbeds import make_testbed

TEXT = '# Über\n[links]\nloss = 0.015\nmodel = "range:1450"\n\n[fec]\nn = 3\nk = 2\n'


def from_flags(*assignments):
    return make_settings(parse_assignments(assignments))


def test_flags_take_numbers_words_and_lists():
    settings = from_flags(
        "links.loss=0.015",
        "traffic.cover=off",
        "links.model=range:1450",
        "constellation.name=1234",
        "sites.places=Oslo:59.9,10.7;Lima:-12,-77",
        "time.start=2024-04-11T12:00:00Z",
    )
    assert (settings.links.loss, settings.links.model) == (0.015, "range:1450")
    assert settings.traffic.cover is False
    assert settings.constellation.name == "1234"
    assert settings.sites.places == ("Oslo:59.9,10.7", "Lima:-12,-77")
    assert make_settings(tomllib.loads(to_toml(settings))) == settings


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("links.los=0.1", "did you mean links.loss"),
        ("link.loss=0.1", "did you mean links"),
        ("links.loss=1.5", "links.loss must be a number <= 1.0, not 1.5"),
        (
            "links.retries=9",
            "links.retries must be a whole number <= 8, not 9; its range is from 0 to 8",
        ),
        ("links.bandwidth_mbps=0", "not 0; its range is from 0.1 to 1,000,000"),
        ("links.loss=0,015", "links.loss must be a number, not '0,015'"),
        ("traffic.rate=nan", "traffic.rate must be a number"),
        ("traffic.rate=inf", "traffic.rate must be a number"),
        ("mix.delays=fast", "one of uniform, centrality"),
        ("fec.n=3", "both fec.n and fec.k"),
        ("fec.n=2.5", "fec.n must be a whole number"),
        ("loss", "SECTION.KEY=VALUE"),
        ("mix.key_epoch_s=10", "cannot be shorter than routing.epoch_s"),
    ],
)
def test_a_bad_setting_is_named(assignment, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        from_flags(assignment)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\xa0=\xa0").replace("\n", "  \n").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "settings.toml").write_bytes(saved)
    expected = from_flags("links.loss=0.015", "links.model=range:1450", "fec.n=3", "fec.k=2")
    assert read_settings(tmp_path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("0.015", "0,015"), "line 3.*decimals with a point"),
        (TEXT.replace('"range:1450"', "“range:1450”"), "straight quotes"),
        ("format = 2\n" + TEXT, "format 2 is not one"),
        ("links = 3", "links must be a section"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, cause):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path)


def test_a_daemon_checks_its_role_and_key_and_takes_its_own_overrides(tmp_path):
    path = make_testbed(tmp_path, "links.loss=0.1").folder / "daemons/London/config.toml"
    path.write_text(path.read_text() + "\n[settings.traffic]\nrate = 7\n")
    settings = load_config(path, "provider").settings
    assert (settings.traffic.rate, settings.links.loss) == (7, 0.1)
    with pytest.raises(InputError, match="configures a provider, not a mixnode"):
        load_config(path, "mixnode")
    assert path.with_name("secret.key").stat().st_mode & 0o077 == 0
    Secrets().write(path.with_name("secret.key"))
    with pytest.raises(InputError, match="not the key that the roster lists"):
        load_config(path, "provider")
