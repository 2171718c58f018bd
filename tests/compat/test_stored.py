"""What each release left on disk opens with today's code. Only what a user sees is checked."""

import json
import sqlite3
import tarfile
import tomllib
from contextlib import closing

import msgspec
import pytest
from click.testing import CliRunner

from orbitmix.cli import orbitmix
from orbitmix.client import Client, OrbitmixError
from orbitmix.deploy._upgrade import upgrade_folders
from orbitmix.deploy.testbed import Testbed
from orbitmix.lab.sweeps import Journal, flatten
from tests.world import World


def restore(release, name, folder):
    with tarfile.open(release / "stored.tar.xz") as archive:
        for member in archive:
            if member.isfile() and member.name.startswith(f"{name}/"):
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return folder / name, json.loads((release / "stored.json").read_text())[name]


def as_seen(message):
    return [message.id, message.sender, message.text, message.data.hex(), message.to_pseudonym]


@pytest.mark.parametrize("routing", ["provider", "client"])
def test_no_mail_is_lost_or_doubled_and_old_addresses_work(release, routing, tmp_path):
    folder, stored = restore(release, routing, tmp_path)
    assert upgrade_folders([folder]) == []  # As `up` does.
    with World(Testbed(folder), start_s=stored["time_s"] + 60).ready() as world:
        expected = {"alice": [], "bob": []}
        for mail in stored["unread"]:
            fields = ("id", "sender", "text", "data", "to_pseudonym")
            expected[mail["reader"]].append([mail[field] for field in fields])
        for writer, reader, address in (
            ("alice", "bob", stored["addresses"]["bob"]),
            ("bob", "alice", stored["addresses"]["alice"]),
            ("bob", "alice", stored["awaits_answer"]),
        ):
            message_id = world.send(writer, address, "new").hex()
            answer = address == stored["awaits_answer"]
            expected[reader].append([message_id, writer, "new", b"new".hex(), answer])

        got = {user: world.receive(user, len(mail), 300) for user, mail in expected.items()}
        for user, mail in expected.items():
            assert None not in got[user], f"{user} cannot open a message"
            assert sorted(map(as_seen, got[user])) == sorted(mail)
        for sent in stored["sent"]:
            assert world.settle(sent["user"], bytes.fromhex(sent["id"])).state == "delivered"
        signed = {m.reply_to for m in got["bob"] if m.sender == "alice"}
        assert signed == {stored["addresses"]["alice"]}

        # What was migrated opens a second time, and nothing comes again.
        for name in world.names("provider") + world.names("client"):
            world.restart(name)
        world.ready().run(15)
        assert world.read("alice") == world.read("bob") == []


def test_a_database_from_a_later_release_is_refused_by_name(release, tmp_path):
    folder, _ = restore(release, "provider", tmp_path)
    with closing(sqlite3.connect(folder / "users/alice/messages.db")) as database:
        database.execute("PRAGMA user_version = 1000")
    with pytest.raises(OrbitmixError, match=r"messages\.db has format 1000, from a newer"):
        Client(folder / "users/alice")


def test_every_stored_setting_keeps_its_value(release, tmp_path):
    folder, _ = restore(release, "client", tmp_path)
    written = flatten(tomllib.loads((folder / "settings.toml").read_text()))
    del written["format"]
    read = flatten(json.loads(msgspec.json.encode(Testbed(folder).settings)))
    assert {key: read.get(key) for key in written} == written


def test_the_lab_carries_on_in_an_old_folder_and_keeps_its_runs(release, tmp_path, monkeypatch):
    folder, stored = restore(release, "lab", tmp_path)
    table = folder / "sweep.csv"
    header, *rows = table.read_text().splitlines()
    table.unlink()
    monkeypatch.chdir(folder)
    result = CliRunner().invoke(orbitmix, stored["arguments"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    new_header, *new_rows = table.read_text().splitlines()
    assert set(header.split(",")) <= set(new_header.split(","))
    assert len(new_rows) == len(rows) == len(stored["runs"])
    with closing(Journal(folder / "runs.sqlite")) as journal:
        for key, figures in stored["runs"].items():
            assert json.dumps(journal.get(bytes.fromhex(key))) == figures
