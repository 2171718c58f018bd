"""Records what a release stores and what it makes public, in releases/VERSION.

Run it with the release's own Python, from the root of the release's checkout:

    .venv/bin/python -m tests.compat.make_release

stored.tar.xz   Stopped testbeds: one for each routing, one over two hosts, and a lab journal. They
                hold unread mail, half-sent messages and pseudonyms that await answers; and from
                0.2.0 on, plug-ins, faults and three authorities. Their keys protect nothing.
parked.tar.xz   For each routing, a testbed that was stopped while chunks were parked.
stored.json     What must still be true of those, as does parked.json.
surface.json    Public names and signatures, flags, settings, and the counters in the manual.
outputs.json    The fields of every --json, of the live page's routes, and of the lab's tables.

It writes only the files that the folder lacks. It stops if a database table is empty in every
testbed, or if a file holds a path of your machine.
"""

import json
import logging
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from contextlib import chdir, closing
from hashlib import sha256
from pathlib import Path
from random import Random
from subprocess import PIPE
from unittest import mock

from sgp4.exporter import export_tle
from sgp4.io import fix_checksum

from orbitmix.addressing import read_contacts
from orbitmix.cli import orbitmix
from orbitmix.deploy.create._hosts import spread
from orbitmix.orbits import Topology, load
from orbitmix.protocol import INVITATION_BYTES, INVITE, Fault, FaultChange, Invitation
from orbitmix.simulation._world import World
from orbitmix.storage import PIECE_BYTES
from tests.compat import outputs, surface
from tests.compat.stored import members_of, sky_of
from tests.directory.dishonest import Dishonest, two_documents_under_one_serial
from tests.live.network import ORBITMIX, running
from tests.testbeds import SMALL, make_testbed

ROOT = Path(__file__).resolve().parents[2]
SETTINGS = ("traffic.cover=false", "mix.loop_rate=0.5", "limits.replay_tags=4096")
TESTBEDS = {
    "provider": (
        SMALL,
        "mix.delays=delay_rule.py:even_pools",
        "links.model=link_rule.py:sun_blind",
        "sites.places=London:51.5,0",
        "sites.file=Sydney.csv",
        "provider.registration=invited",
        "testbed.metrics_token=this-protects-nothing",
    ),
    "client": (
        "orbits.tle",
        "links.model=file:links.csv",
        "paths.strategy=path_strategy.py:modest_detour",
        "directory.authorities=3",
    ),
}
"""By `client.routing`: a constellation and settings. Together they make every kind of file."""
TRACK = "time,lat,lon,height_m\n0,-33.9,151.2,0\n3600,-30,157,11000\n"
SWEEP = """\
constellation.source = "iridium"
lab = { providers = 3, seconds = 2, spread_s = 0, compiled = false }
vary.mix.delay_s = [0.1, 0.2]
vary.lab.observer = ["observer.py:first_in_first_out"]
figure.y = "delay_s"
"""
LONG_BYTES = PIECE_BYTES + 8000
"""Two pieces. Sealed bytes do not compress, so only one testbed has messages this long."""


def write_inputs():
    """The files that the testbeds' settings name."""
    for name in "delay_rule.py", "link_rule.py", "path_strategy.py":
        shutil.copy(ROOT / "examples" / name, name)
    Path("Sydney.csv").write_text(TRACK)
    shell = load(SMALL)
    with Path("orbits.tle").open("w") as file:
        for number, each in enumerate(shell.elements, 1):
            lines = (f"{line[:2]}{number:05}{line[7:]}" for line in export_tle(each.propagator()))
            print(each.name, *map(fix_checksum, lines), sep="\n", file=file)
    pairs = Topology(shell).at(shell.start_s).pairs[1:]  # Not quite the default grid.
    Path("links.csv").write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b in pairs))


def make_stopped_testbed(routing):
    source, *settings = TESTBEDS[routing]
    settings += [*SETTINGS, f"client.routing={routing}"]
    testbed = make_testbed(Path(routing), *settings, constellation=source)
    with World(testbed) as world:
        expected = make_proof(world) | make_orders(world) if routing == "provider" else {}
        expected |= make_mail(world.ready(), routing)
    alice = testbed.home("alice")
    arguments = ["contact", "add", "--home", str(alice), "Zoë", expected["awaits_answer"]]
    orbitmix.main(arguments, standalone_mode=False)
    ledgers = sorted(testbed.folder.glob("daemons/*/signed.json"))
    return expected | {
        "contacts": read_contacts(alice),
        "serials": {path.parent.name: json.loads(path.read_text())["serials"] for path in ledgers},
        "sky": sky_of(testbed),
    }


def make_proof(world):
    """The directory cheats for a moment, and a provider keeps the proof."""
    folder = world.configs["London"].folder
    Dishonest(world, two_documents_under_one_serial)
    world.send("bob", "alice", "Its packets make the providers compare documents.")
    world.receive("alice")
    world.run_until(lambda: any(folder.glob("proofs/*")))
    world.restart("directory-1")
    world.run(3 * world.testbed.settings.routing.epoch_s)
    return {"proof": min(folder.glob("proofs/*")).name}


def make_orders(world):
    """What an operator leaves behind: a fault, and an invitation that nobody has used."""
    world.fault(FaultChange("cut", Fault(link=(0, 1))))
    code = Random(0).randbytes(INVITATION_BYTES)
    world.call(world.configs["London"].member.peer, INVITE, Invitation(code, 86_400))
    return {"cut_link": [0, 1], "invitation": code.hex()}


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
            "sha256": sha256(content.encode() if is_text else content).hexdigest(),
            "to_pseudonym": answer,
        }
        unread.append(expected)
        return message_id

    def deliver(stage, user, to, **options):
        assert world.settle(user, send(stage, user, to, **options), 300).state == "delivered"

    def in_inbox(user):
        return world.store(user).next_unread()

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
    if routing == "provider":
        deliver("half fetched", "bob", "alice", content=Random(1).randbytes(LONG_BYTES))
        send("delivered while its sender was away", "alice", "bob")
        world.kill("Sydney")
        world.start("alice")
        world.run_until(world.store("alice").downloads, 300, step_s=0.01)
        world.kill("alice")
        world.start("Sydney")
        world.run_until(lambda: not at_london("outgoing"), 300)
    deliver("at the provider", "bob", "alice")
    if routing == "provider":
        deliver("an answer that the provider collected", "bob", pseudonyms.pop(), answer=True)
        world.run_until(lambda: at_london("mail") == 3, 300)

    size = LONG_BYTES if routing == "provider" else 6000
    half_sent = send("half sent", "bob", "alice", Random(0).randbytes(size))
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


def make_parked(routing):
    """Stopped while some of a message's chunks wait at a provider, and others are picked up."""
    settings = *SETTINGS, "traffic.cover=true", f"client.routing={routing}"
    content = Random(2).randbytes(12_000)
    with World(make_testbed(Path(routing), *settings, providers=3)).ready() as world:

        def parked():
            return sum(world[name].gauges()["parked"] for name in world.names("provider"))

        message_id = world.send("bob", "alice", content)
        world.run_until(lambda: world.total("chunks_picked_up") and parked(), step_s=0.01)
        assert world.sent("bob", message_id).state == "queued"
        return {
            "time_s": world.now_s,
            "id": message_id.hex(),
            "sha256": sha256(content).hexdigest(),
            "chunks_parked": parked(),
            "chunks_picked_up": world.total("chunks_picked_up"),
        }


def make_journal(folder):
    folder.mkdir()
    (folder / "sweep.toml").write_text(SWEEP)
    shutil.copy(ROOT / "examples/observer.py", folder)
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


def make_hosts(folder):
    """As `init --hosts` leaves it. Its daemons never run."""
    spread(["a.example", "b.example"], make_testbed(folder, *SETTINGS))
    return members_of(folder)


def check_tables(root):
    """A table that is empty in every testbed would let a migration lose its rows unnoticed."""
    tables, used = set(), {("mail.db", "seen_in_format_1")}  # Only a migration fills that one.
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    for path in root.rglob("*.db"):
        with closing(sqlite3.connect(path)) as db:
            for (table,) in db.execute(query):
                tables.add((path.name, table))
                if db.execute(f"SELECT 1 FROM {table}").fetchone():
                    used.add((path.name, table))
    if empty := sorted(tables - used):
        sys.exit(f"no testbed has a row in {empty}: extend make_mail")


def check_paths(root):
    for path in root.rglob("*"):
        if path.is_file() and any(bytes(own) in path.read_bytes() for own in (root, ROOT)):
            sys.exit(f"{path.relative_to(root)} holds a path of this machine")


def archive(expected, out):
    """Writes the folders that `expected` names, and beside them what is expected of each."""
    check_paths(Path.cwd())
    with tarfile.open(out.with_suffix(".tar.xz"), "w:xz") as file:
        for name in expected:
            file.add(name, filter=without_owner)
    return expected


def record_stored(out):
    write_inputs()
    expected = {routing: make_stopped_testbed(routing) for routing in TESTBEDS}
    expected |= {"hosts": make_hosts(Path("hosts")), "lab": make_journal(Path("lab"))}
    check_tables(Path.cwd())
    return archive(expected, out)


def record_parked(out):
    return archive({routing: make_parked(routing) for routing in TESTBEDS}, out)


def record_surface(out):
    return surface.describe() | surface.read_manual(ROOT)


def record_outputs(out):
    found = outputs.of_files(Path.cwd()) | outputs.of_lab()
    with running(Path.cwd() / "net", "testbed.per_process=2", constellation=SMALL) as network:
        found |= outputs.of_commands(network)
    command = [*ORBITMIX, "demo", SMALL, "--stay", "--json", "--set", "links.loss=0.01"]
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) as demo:
        try:
            found["demo"] = [json.loads(demo.stdout.readline())]
            address = next(line for line in demo.stderr if "Live page" in line).split()[-1]
            found |= outputs.of_page(address)
        finally:
            demo.terminate()
    return {name: outputs.shape(values) for name, values in found.items()}


RECORDS = {
    "stored.json": record_stored,
    "parked.json": record_parked,
    "surface.json": record_surface,
    "outputs.json": record_outputs,
}


def main():
    """Writes the records that the release's folder lacks. One that is there never changes."""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    folder = ROOT / "tests/compat/releases" / version
    folder.mkdir(exist_ok=True)
    logging.disable()  # Daemons are killed and cheated on purpose.
    for name, record in RECORDS.items():
        if (out := folder / name).exists():
            continue
        # Mix keys hold the boot time. With this one, every machine finds them from before a reboot.
        with (
            tempfile.TemporaryDirectory() as scratch,
            chdir(scratch),
            mock.patch("psutil.boot_time", lambda: 0.0),
        ):
            out.write_text(surface.to_json(record(out)))


if __name__ == "__main__":
    main()
