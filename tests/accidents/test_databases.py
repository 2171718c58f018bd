"""Deleted mail leaves no trace in any file, and two can open a database at once."""

import re
import sqlite3
import subprocess
import tempfile
import threading
from contextlib import closing
from pathlib import Path
from random import Random

import anyio
import pytest

from orbitmix.client import Client
from orbitmix.client.mail import Home, Store, _scrubber
from orbitmix.daemon import _core
from orbitmix.lab.sweeps._journal import Journal
from orbitmix.settings import Limits
from orbitmix.storage import Database, Part, _databases, open_database, scrub, transaction
from tests.accidents.mail import post
from tests.live.network import eventually


def holding(folder, *bodies):
    """The databases' files that have any part of these. By another process: closing a file here
    would drop SQLite's locks on it.
    """
    with tempfile.TemporaryDirectory() as copy:
        subprocess.run(["cp", "-R", folder, f"{copy}/all"], check=True)
        files = {path: path.read_bytes() for path in Path(copy).rglob("*") if path.is_file()}
    parts = [body[at : at + 24] for body in bodies for at in range(0, len(body) - 24, 100)]
    return {path.name for path, data in files.items() if any(part in data for part in parts)}


def test_mail_is_gone_from_every_daemon_s_files_within_a_minute(world):
    sent = world.send("alice", "bob", "a secret " * 100)
    body = world.store("alice").read(world.sent("alice", sent).body, 0, 10_000)
    world.run_until(lambda: "mail.db-wal" in holding(world.testbed.folder, body), step_s=1)
    assert world.receive("bob") and world.settle("alice", sent).state == "delivered"
    world.run_until(lambda: not holding(world.testbed.folder, body), within_s=60, step_s=5)


def test_daemons_scrub_on_one_beat_with_or_without_mail(world, monkeypatch):
    times_s = {}
    monkeypatch.setattr(
        _core, "scrub", lambda folder: times_s.setdefault(folder.name, []).append(world.now_s)
    )
    world.send("alice", "alice", "for London and alice only")
    world.run(31)
    assert world.read("alice") and len(times_s["bob"]) == 2
    assert times_s["alice"] == times_s["London"] == times_s["Sydney"] == times_s["bob"]


def test_a_command_scrubs_as_it_ends_although_the_database_stays_open(home):
    with closing(Store(home, Limits())):
        with Home(home) as user:
            body = post(home, "a secret " * 100)
            user.store.mark_read(user.store.next_unread()[0])
        assert not holding(home, body)


def test_a_program_that_stays_open_scrubs(home, monkeypatch):
    monkeypatch.setattr(_scrubber, "_EVERY_S", 0.05)

    async def read():
        async with Client(home) as client:
            body = post(home, "a secret " * 100)
            assert holding(home, body)
            await client.receive()
            eventually(lambda: not holding(home, body), within_s=20)

    anyio.run(read)


def test_no_part_of_a_body_outlasts_the_shuffling_of_rows(world):
    """Without padding, about one message in 4,000 leaves a part behind; this seed has one."""
    rng, config, unread, read = Random(2), world.configs["Sydney"], {}, set()
    mailboxes, (mailbox,) = world["Sydney"]._mailboxes, config.own.mailboxes
    mailboxes._db.execute("PRAGMA synchronous = OFF")
    for _ in range(40):
        for size in rng.choices([240, 270, 320, 400, 900], k=rng.randrange(30)):
            name, mark = rng.randbytes(16), b"<%05d>" % (len(unread) + len(read))
            whole = Part.whole(mark * (size // len(mark)))
            assert mailboxes.store(name, mailbox, whole, 0.0) is None
            unread[name] = mark
        gone = rng.sample(list(unread), len(unread) // 8)
        mailboxes.delete(mailbox, gone)
        read.update(map(unread.pop, gone))
    world.kill("Sydney")
    found = set(re.findall(rb"<\d{5}>", (config.folder / "mail.db").read_bytes()))
    assert read and found == set(unread.values())


def test_a_scrub_that_a_reader_holds_up_says_so(tmp_path):
    db = open_database(tmp_path / "a.db", "CREATE TABLE t (x)")
    db.executescript("INSERT INTO t VALUES (1); BEGIN; SELECT * FROM t")
    assert not scrub(tmp_path)
    db.execute("COMMIT")
    assert scrub(tmp_path) and (tmp_path / "a.db-wal").stat().st_size == 0
    db.close()


def test_the_slower_of_two_openers_does_not_migrate_again(tmp_path, monkeypatch):
    def overtaken(db):
        monkeypatch.undo()
        Store(tmp_path, Limits()).close()

    monkeypatch.setattr(_databases, "use_write_ahead_log", overtaken)
    with closing(Store(tmp_path, Limits())) as store:
        assert store.expired() == (0, 0)


@pytest.mark.parametrize("opener", [Journal, lambda path: open_database(path, "SELECT 1")])
def test_a_new_database_opens_while_another_is_opening_it(tmp_path, opener):
    other = sqlite3.connect(tmp_path / "new.db", isolation_level=None, check_same_thread=False)
    other.execute("BEGIN IMMEDIATE")  # The lock that it holds as it switches to the log.
    release = threading.Timer(0.1, other.commit)
    release.start()
    try:
        opener(tmp_path / "new.db").close()
    finally:
        release.join()
    other.execute("SELECT * FROM sqlite_master")
    assert other.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    other.close()


def test_no_checkpoint_runs_while_another_connection_writes(tmp_path):
    """SQLite itself would go ahead with one, and that is the race of its WAL-reset bug."""
    path = tmp_path / "a.db"
    with closing(open_database(path, "CREATE TABLE t (x)")) as db:
        before = path.stat().st_size
        with transaction(db):
            assert not scrub(tmp_path) and path.stat().st_size == before
        assert scrub(tmp_path) and path.stat().st_size > before


def test_no_connection_writes_while_another_checkpoints(tmp_path):
    journal = Journal(path := tmp_path / "runs.sqlite")
    writer = threading.Thread(target=journal.put, args=(b"key", {}))
    with closing(journal), closing(Database(path)) as other:
        with other.exclusive():
            writer.start()
            writer.join(0.05)
            assert other.execute("SELECT count(*) FROM runs").fetchone() == (0,)
        writer.join()
        assert journal.get(b"key") == {}
