"""A testbed of 0.1.0 gets its signing keys: in one folder, in containers, on several hosts."""

import os
import shutil
from functools import partial
from itertools import count
from pathlib import Path
from unittest import mock

import pytest
from click.testing import CliRunner

from orbitmix import discovery
from orbitmix.cli import orbitmix
from orbitmix.deploy.create._compose import write_compose
from orbitmix.deploy.create._hosts import spread
from orbitmix.deploy.run._upgrade import upgrade_folders
from orbitmix.deploy.run.supervisor import supervise
from orbitmix.deploy.testbed import Testbed
from orbitmix.errors import InputError
from orbitmix.settings import Secrets, read_roster
from orbitmix.simulation._testbed import DRAW_SECRET
from orbitmix.simulation._world import World
from tests.compat.stored import FIRST, restore
from tests.testbeds import make_testbed


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "new_draw_secret", lambda: DRAW_SECRET)
    return restore(FIRST, "provider", tmp_path)[0]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(p.relative_to(folder)): p.read_bytes() for p in files if p.name[0] != "."}


def assert_upgraded(root):
    """Every roster below `root` is the same, and fits every secret there."""
    roster, *others = map(read_roster, root.rglob("roster.json"))
    assert roster.format == 2 and others == [roster] * len(others)
    secrets = {each.control_key: each for each in map(Secrets.read, root.rglob("secret.key"))}
    for member in roster.members:
        assert member.signing_key == bytes(secrets[member.key].signing.verify_key)
    (drawer,) = (each for each in secrets.values() if each.draw)
    assert bytes(drawer.signing.verify_key) == roster.signing_key
    assert discovery.draw_key_of(drawer.draw) == roster.draw_key


def upgrade(*arguments):
    result = CliRunner().invoke(orbitmix, ["upgrade", *map(str, arguments)], catch_exceptions=False)
    return result.output


def test_a_daemon_that_is_started_by_hand_says_what_to_do(old):
    with pytest.raises(InputError, match="run `orbitmix upgrade`"):
        World(Testbed(old))


def test_killed_before_any_write_it_is_finished_by_the_next_run(old, tmp_path):
    before, rename = contents(old), Path.replace

    def die_at(last, done, draft, path):
        if next(done) == last:
            raise KeyboardInterrupt
        return rename(draft, path)

    for last in 0, 1:
        folder, dying = shutil.copytree(old, tmp_path / str(last)), partial(die_at, last, count())
        with (
            mock.patch.object(Path, "replace", autospec=True, side_effect=dying),
            pytest.raises(KeyboardInterrupt),
        ):
            upgrade_folders([folder])
        assert read_roster(folder / "roster.json").format == 1
        assert upgrade_folders([folder]) == []
        assert_upgraded(folder)
        after = contents(folder)
        changed = {name for name in after if after[name] != before.get(name)}
        assert changed == {"roster.json", "daemons/directory-1/secret.key"}
        assert upgrade_folders([folder]) == [] and contents(folder) == after


def test_hosts_pass_their_rosters_round_and_keep_their_secrets(old, tmp_path):
    spread(["a.example", "b.example"], Testbed(old))
    a, b = (shutil.move(old / "hosts" / name, tmp_path) for name in ("a.example", "b.example"))
    a, b = Path(a), Path(b)
    with pytest.raises(InputError, match="lacks the signing keys of directory-1"):
        supervise(Testbed(a)).__enter__()
    assert "still lacks" in upgrade(b)
    assert "up to date" in upgrade(old, "--from", a / "roster.json", "--from", b / "roster.json")
    for host in a, b:
        assert "up to date" in upgrade(host, "--from", old / "roster.json")
    assert_upgraded(tmp_path)


def test_a_roster_that_contradicts_the_rest_changes_nothing(old, tmp_path):
    forged, before = shutil.copytree(old, tmp_path / "forged"), contents(old)
    with pytest.raises(InputError, match="another network"):
        upgrade(old, "--from", make_testbed(tmp_path / "other", providers=3).folder / "roster.json")
    upgrade(forged)
    roster = (forged / "roster.json").read_text()
    (forged / "roster.json").write_text(
        roster.replace('   "signing_key": "', '   "signing_key": "AAAA')
    )
    with pytest.raises(InputError, match="another key for"):
        upgrade(old, "--from", forged / "roster.json")
    assert contents(old) == before


@pytest.mark.parametrize("keys_in", ["secrets", "volumes"])
def test_containers_keep_their_compose_file_and_can_still_read_their_keys(old, keys_in):
    for state in old.glob("daemons/*/mix-keys"):
        shutil.rmtree(state)
    write_compose(Testbed(old))
    folders, root = [old], old
    if keys_in == "volumes":  # As deploy/make-keys.sh lays them out.
        folders = sorted((root := old / "containers").iterdir())
        for folder in folders:
            for path in Testbed(old).public_files:
                shutil.copy(path, folder)
    modes = {path: path.stat().st_mode for path in root.rglob("*")}
    umask = os.umask(0o077)
    try:
        assert "up to date" in upgrade(*folders)
    finally:
        os.umask(umask)
    assert_upgraded(root)
    assert {path: path.stat().st_mode for path in modes} == modes
