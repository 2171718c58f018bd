"""Strangers come to write to each other through the command line, while real daemons run."""

import json

from tests.live.network import in_process, orbitmix, running
from tests.testbeds import SMALL

LIGHT = ("traffic.cover=false", "testbed.mix_hosts=1", "pir.workers=1", "mix.delay_s=0.05")


def test_a_stranger_joins_writes_anonymously_and_is_answered(tmp_path):
    options = ("--users", "alice", "--providers", "1")
    with running(tmp_path / "net", *LIGHT, constellation=SMALL, options=options) as network:
        alice, carol = network.home("alice"), tmp_path / "elsewhere" / "carol"
        created = orbitmix("identity", "create", "--home", carol, "--network", network.folder)
        carols = created.stdout.strip()
        alices = in_process("identity", "address", "--home", alice).stdout.strip()
        mistyped = carols[:20] + ("b" if carols[20] == "a" else "a") + carols[21:]
        refused = in_process("contact", "add", "--home", alice, "carol", mistyped, check=False)
        assert refused.returncode == 2 and "mistyped" in refused.stderr
        in_process("contact", "add", "--home", alice, "carol", carols)
        orbitmix("send", "--home", carol, alices, "it is carol")
        orbitmix("send", "--home", carol, alices, "guess who", "--anonymous")
        got = {each["from"]: each for each in network.recv("alice", "--count", 2, "--wait", 60)}
        assert got["carol"]["text"] == "it is carol" and got["anonymous"]["text"] == "guess who"
        assert got["anonymous"]["reply_to"] != carols
        network.send("alice", got["anonymous"]["reply_to"], "no idea")
        answer = orbitmix("recv", "--home", carol, "--count", 1, "--wait", 60, "--json").stdout
        assert json.loads(answer).items() >= {
            "from": alices, "text": "no idea", "to_pseudonym": True
        }.items()  # fmt: skip
    logs = "".join(path.read_text() for path in (network.folder / "logs").iterdir())
    assert "ready" in logs
    assert not any(word in logs for word in ("carol", "guess who", "no idea", carols, alices))
