"""What each release left on disk opens with today's code. Only what a user sees is checked."""

import json
import sqlite3
import tomllib
from contextlib import closing
from hashlib import sha256

import msgspec
import pytest
from click.testing import CliRunner

from orbitmix.addressing import read_contacts
from orbitmix.cli import orbitmix
from orbitmix.client import Client, OrbitmixError
from orbitmix.deploy.run._upgrade import upgrade_folders
from orbitmix.deploy.testbed import Testbed
from orbitmix.directory._ledger import Ledger
from orbitmix.lab.sweeps import Journal, flatten
from orbitmix.protocol import REGISTER, Registration
from orbitmix.settings import Secrets
from orbitmix.simulation._world import World
from tests.compat.stored import members_of, restore, sky_of

ROUTINGS = "provider", "client"


def as_seen(message):
    digest = sha256(message.data).hexdigest()
    return [message.id, message.sender, message.text, digest, message.to_pseudonym]


def as_recorded(mail):
    """Release 0.1.0 recorded each message's data, and later ones its hash."""
    digest = mail.get("sha256") or sha256(bytes.fromhex(mail["data"])).hexdigest()
    return [mail["id"], mail["sender"], mail["text"], digest, mail["to_pseudonym"]]


@pytest.mark.parametrize("routing", ROUTINGS)
def test_no_mail_is_lost_or_doubled_and_old_addresses_work(release, routing, tmp_path):
    folder, stored = restore(release, routing, tmp_path)
    assert upgrade_folders([folder]) == []  # As `up` does.
    with World(Testbed(folder), start_s=stored["time_s"] + 60).ready() as world:
        expected = {"alice": [], "bob": []}
        for mail in stored["unread"]:
            expected[mail["reader"]].append(as_recorded(mail))
        for writer, reader, address in (
            ("alice", "bob", stored["addresses"]["bob"]),
            ("bob", "alice", stored["addresses"]["alice"]),
            ("bob", "alice", stored["awaits_answer"]),
        ):
            message_id = world.send(writer, address, "new").hex()
            answer = address == stored["awaits_answer"]
            expected[reader].append([message_id, writer, "new", sha256(b"new").hexdigest(), answer])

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


@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_message_whose_chunks_were_parked_arrives_whole(since_0_2, routing, tmp_path):
    """Parked chunks were in memory alone, so the sender must begin again from what it stored."""
    folder, stored = restore(since_0_2, routing, tmp_path, "parked")
    assert upgrade_folders([folder]) == []
    with World(Testbed(folder), start_s=stored["time_s"] + 60).ready() as world:
        (message,) = world.receive("alice", 1, 300)
        assert as_seen(message) == [stored["id"], "bob", None, stored["sha256"], False]
        assert world.settle("bob", bytes.fromhex(stored["id"])).state == "delivered"
        assert world.read("alice") == []


@pytest.mark.parametrize("routing", ROUTINGS)
def test_the_sky_contacts_and_signed_serials_are_as_they_were(since_0_2, routing, tmp_path):
    folder, stored = restore(since_0_2, routing, tmp_path)
    assert upgrade_folders([folder]) == []
    assert sky_of(Testbed(folder)) == stored["sky"]
    assert read_contacts(folder / "users/alice") == stored["contacts"]
    assert len(stored["serials"]) == len(Testbed(folder).roster.authorities)
    for name, serials in stored["serials"].items():
        ledger = Ledger(folder / "daemons" / name / "signed.json")
        assert [ledger.highest(range(each - 1, each + 1)) for each in serials] == serials


def test_faults_invitations_proofs_and_the_delay_rule_still_hold(since_0_2, tmp_path):
    folder, stored = restore(since_0_2, "provider", tmp_path)
    assert upgrade_folders([folder]) == []
    with World(Testbed(folder), start_s=stored["time_s"] + 60).ready() as world:
        assert [list(outage.fault.link) for outage in world.fault()] == [stored["cut_link"]]
        world.call(
            world.configs["London"].member.peer,
            REGISTER,
            Registration(bytes.fromhex(stored["invitation"])),
            Secrets().control,
        )
        alarms = "\n".join(world["London"].alarms())
        assert "directory-1 signed two documents" in alarms and stored["proof"] in alarms
        assert len(set(world["directory-1"].status.mean_delays_s.values())) > 1


def test_an_operator_still_finds_the_daemons_of_every_host(since_0_2, tmp_path):
    folder, stored = restore(since_0_2, "hosts", tmp_path)
    assert upgrade_folders([folder]) == []
    assert members_of(folder) == stored


def test_a_database_from_a_later_release_is_refused_by_name(release, tmp_path):
    folder, _ = restore(release, "provider", tmp_path)
    with closing(sqlite3.connect(folder / "users/alice/messages.db")) as database:
        database.execute("PRAGMA user_version = 1000")
    with pytest.raises(OrbitmixError, match=r"messages\.db has format 1000, from a newer"):
        Client(folder / "users/alice")


@pytest.mark.parametrize("routing", ROUTINGS)
def test_every_stored_setting_keeps_its_value(release, routing, tmp_path):
    folder, _ = restore(release, routing, tmp_path)
    written = flatten(tomllib.loads((folder / "settings.toml").read_text()))
    del written["format"]
    text = msgspec.json.encode(Testbed(folder).settings).decode()
    read = flatten(json.loads(text.replace(f"{folder}/", "")))  # Files of code get a full path.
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
