"""`kill -9` of every kind of daemon, at random moments, while messages are under way."""

import hashlib
import json
import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from orbitmix.deploy.testbed import Testbed
from tests.live.network import eventually, orbitmix, running

ROLES = ["emulator", "directory", "mixnode", "provider", "client"]
SIZES = [0, 100, 2000, 15_000] * 2 + [90_000]  # The last is passed on in part.


def kill_at_random(testbed, kills, rng):
    killed = Counter()
    while killed.total() < kills:
        time.sleep(rng.uniform(0, 4))
        role = ROLES[killed.total() % len(ROLES)]
        if pid := rng.choice([d for d in testbed.daemons if d.role == role]).local_pid:
            os.kill(pid, signal.SIGKILL)
            killed[role] += 1
    return killed


@pytest.mark.long
@pytest.mark.parametrize(
    ("kills", "routing"),
    [(60, "provider"), (30, "client")],
)
def test_nothing_is_lost_doubled_or_altered(tmp_path, kills, routing):
    rng, sent = Random(kills), {"alice": {}, "bob": {}}
    settings = (
        "links.loss=0.005",
        "links.retries=0",
        "traffic.rate=40",
        f"client.routing={routing}",
    )
    with running(tmp_path / "net", *settings) as network, ThreadPoolExecutor(1) as background:
        killing = background.submit(kill_at_random, Testbed(network.folder), kills, Random(1))
        while not killing.done() or not all(sent.values()):
            user, other = rng.sample(sorted(sent), 2)
            data = rng.randbytes(rng.choice(SIZES))
            (tmp_path / "file").write_bytes(data)
            options = ("--home", network.home(user), "--file", tmp_path / "file", "--json")
            result = orbitmix("send", other, *options, check=False)
            if result.returncode == 0:  # What `send` refused must never arrive.
                sent[user][json.loads(result.stdout)["id"]] = hashlib.sha256(data).hexdigest()
            time.sleep(0.5)
        eventually(lambda: network.status()["ready"], 120)
        for user, other in ("alice", "bob"), ("bob", "alice"):
            got = network.recv(other, "--count", len(sent[user]), "--wait", 280)
            listing = ("messages", "--home", network.home(user))
            eventually(lambda listing=listing: "queued" not in orbitmix(*listing).stdout, 200, 1)
            assert orbitmix(*listing).stdout.count("delivered") == len(sent[user])
            got += network.recv(other)
            assert sorted((m["id"], m["sha256"]) for m in got) == sorted(sent[user].items())
    logs = "".join(log.read_text() for log in (network.folder / "logs").iterdir())
    assert "internal error" not in logs
    print(f"\n{dict(killing.result())} killed; {sum(map(len, sent.values()))} messages, each once")
