"""Records what a release stores and what it makes public, in releases/VERSION.

Run it with the release's own Python, from the root of the release's checkout:

    .venv/bin/python tests/compat/make_release.py
"""

import json
import sqlite3
import sys
import tarfile
import tempfile
import tomllib
from contextlib import chdir, closing
from pathlib import Path
from random import Random
from unittest import mock

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(Path.cwd()))  # The release's own tests/world.py drives its daemons.

import surface  # noqa: E402

from orbitmix.cli import orbitmix  # noqa: E402
from tests.world import World, make_testbed  # noqa: E402

SETTINGS = ("traffic.cover=false", "mix.loop_rate=0.5", "limits.replay_tags=4096")
SWEEP = """\
constellation.source = "iridium"
lab = { providers = 3, seconds = 2, spread_s = 0, compiled = false }
vary.mix.delay_s = [0.1, 0.2]
figure.y = "delay_s"
"""


def make_mail(world, routing):
    """Leaves a message at every stage of its way, and says what the users may expect."""
    sent, unread, pseudonyms = [], [], []

    def send(stage, user, to, content=None, anonymous=False, answer=False):
        content = content or f"{stage}: grüße"
        message_id = world.send(user, to, content, anonymous)
        sent.append({"user": user, "id": message_id.hex()})
        is_text = isinstance(content, str)
        expected = {
            "stage": stage,
            "reader": "bob" if user == "alice" else "alice",
            "id": message_id.hex(),
            "sender": "anonymous" if anonymous else user,
            "text": content if is_text else None,
            "data": (content.encode() if is_text else content).hex(),
            "to_pseudonym": answer,
        }
        unread.append(expected)
        return message_id

    def deliver(stage, user, to, **options):
        assert world.settle(user, send(stage, user, to, **options), 300).state == "delivered"

    def in_inbox(user):
        return world._user(user)[0].next_unread()

    def at_london(gauge):
        return world["London"].gauges()[gauge]

    for anonymous in False, True, True, True, True:
        deliver("read", "alice", "bob", anonymous=anonymous)
        pseudonyms.append(world.receive("bob")[0].reply_to)
    addresses = {"alice": pseudonyms.pop(0)}
    deliver("read", "bob", "alice")
    addresses["bob"] = world.receive("alice")[0].reply_to
    unread.clear()

    deliver("in the inbox", "alice", "bob")
    deliver("an answer in the inbox", "bob", pseudonyms.pop(), answer=True)
    world.run_until(lambda: in_inbox("alice") and in_inbox("bob"), 300)
    world.run(3)
    world.kill("alice")
    deliver("at the provider", "bob", "alice")
    if routing == "provider":
        deliver("an answer that the provider collected", "bob", pseudonyms.pop(), answer=True)
        world.run_until(lambda: at_london("mail") == 2, 300)

    half_sent = send("half sent", "bob", "alice", Random(0).randbytes(6000))
    world.run_until(lambda: at_london("partial"), step_s=0.01)
    world.kill("London")
    deliver("an answer not yet collected", "bob", pseudonyms.pop(), answer=True)
    assert world.sent("bob", half_sent).state == "queued"
    assert world["Sydney"].gauges()["outgoing"] == (routing == "provider")

    world.kill("bob")
    send("in the outbox", "bob", "alice")
    send("anonymous, in the outbox", "alice", "bob", anonymous=True)
    return {
        "time_s": world.now_s,
        "addresses": addresses,
        "awaits_answer": pseudonyms.pop(),
        "sent": sent,
        "unread": unread,
    }


def make_journal(folder):
    folder.mkdir()
    (folder / "sweep.toml").write_text(SWEEP)
    arguments = ["lab", "sweep.toml", "--runs", "1", "--workers", "1", "--out", "."]
    with chdir(folder):
        orbitmix.main(arguments, standalone_mode=False)
    for picture in "sweep.png", "report.html":
        (folder / picture).unlink()
    with closing(sqlite3.connect(folder / "runs.sqlite")) as journal:
        rows = journal.execute("SELECT key, figures FROM runs").fetchall()
    return {"arguments": arguments, "runs": {key.hex(): figures for key, figures in rows}}


def without_owner(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main():
    version = tomllib.loads(Path("pyproject.toml").read_text())["project"]["version"]
    out = HERE / "releases" / version
    if out.exists():
        sys.exit(f"{out} exists, and a release's record never changes")
    # Mix keys hold the boot time. With this one, every machine finds them from before a reboot.
    with tempfile.TemporaryDirectory() as scratch, mock.patch("psutil.boot_time", lambda: 0.0):
        expected = {"lab": make_journal(Path(scratch, "lab"))}
        for routing in "provider", "client":
            testbed = make_testbed(Path(scratch, routing), *SETTINGS, f"client.routing={routing}")
            with World(testbed).ready() as world:
                expected[routing] = make_mail(world, routing)
        public = surface.describe() | surface.read_manual(Path.cwd())
        out.mkdir(parents=True)
        with tarfile.open(out / "stored.tar.xz", "w:xz") as archive:
            for name in expected:
                archive.add(Path(scratch, name), name, filter=without_owner)
    (out / "stored.json").write_text(json.dumps(expected, indent=1) + "\n")
    (out / "surface.json").write_text(surface.to_json(public))


if __name__ == "__main__":
    main()
