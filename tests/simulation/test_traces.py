"""The tables are those of the real daemons, they repeat, and their labels are true."""

import os
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest

from orbitmix.noise import NONCE_BYTES, TAG_BYTES, Direction
from orbitmix.simulation import Simulation, read_table
from orbitmix.simulation._recording import RecordingWorld
from tests.simulation.runs import files, new, run
from tests.testbeds import ROUNDS, SMALL

EVENTFUL = {"links.loss": 0.05, "routing.epoch_s": 4, "mix.key_epoch_s": 5, "mix.min_buffer": 2}
EVENTFUL |= {"traffic.rate": 10, "mix.max_hold_s": 0.1}
ROUND_SETTINGS = dict(each.split("=") for each in ROUNDS)
SEEN = ["time_s", "from", "to", "bytes"]


@pytest.mark.parametrize(
    "settings",
    [
        EVENTFUL | {"design": "poisson", "pir.key_life_s": 3, "pir.workers": 1},
        {"design": "poisson", "client.routing": "client", "pir.mode": "download"},
        ROUND_SETTINGS | {"pir.mode": "download", "traffic.rate": 5},
    ],
    ids=["eventful", "client routing", "rounds"],
)
def test_the_tables_are_the_same_with_all_cryptography_real(tmp_path, monkeypatch, settings):
    opened, seal = {}, Direction.seal

    def remember(self, header, number, content):
        sealed = seal(self, header, number, content)
        opened[sealed] = header + bytes(NONCE_BYTES) + content + bytes(TAG_BYTES)
        return sealed

    class RealWorld(RecordingWorld):
        plain = False

        def _write(self, way, data):
            super()._write(way, opened.get(data, data))

    class Real(Simulation):
        _new_world = RealWorld

    monkeypatch.setattr(Direction, "seal", remember)
    summary = run(tmp_path / "plain", settings, providers=2, seconds=4)
    assert summary.delivered and not opened
    run(tmp_path / "real", settings, providers=2, seconds=4, kind=Real)
    assert opened and files(tmp_path / "real") == files(tmp_path / "plain")
    if "links.loss" in settings:
        wanted = {"pir_keys", "pir_queries", "link_handshakes", "link_resent", "link_acks_sent"}
        assert wanted <= set(summary.counters)


def test_a_seed_gives_the_same_files_in_another_process_and_another_seed_does_not(tmp_path):
    code = (
        f"from tests.simulation.runs import run; run({str(tmp_path / 'b')!r}, {EVENTFUL}, seed=7)"
    )
    other = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.getcwd()}  # noqa: PTH109
    subprocess.run([sys.executable, "-c", code], env=other, check=True)
    run(tmp_path / "a", EVENTFUL, seed=7)
    run(tmp_path / "c", EVENTFUL, seed=8)
    first = files(tmp_path / "a")
    assert first == files(tmp_path / "b")
    assert first["datagrams.csv"] != files(tmp_path / "c")["datagrams.csv"]


@pytest.mark.parametrize("strict", [True, False])
def test_only_under_strict_traffic_do_two_workloads_look_alike(tmp_path, strict):
    settings = {"traffic.strict": strict, "links.loss": 0.02}
    assert run(tmp_path / "a", settings).delivered
    run(tmp_path / "b", settings, workload=[])
    a, b = (read_table(tmp_path / name, "datagrams") for name in "ab")
    assert all(np.array_equal(a[column], b[column]) for column in SEEN) == strict


@pytest.mark.parametrize("routing, rounds", [("provider", 0), ("client", 0), ("provider", 1)])
def test_a_label_follows_its_packet_through_every_mix_and_detour(tmp_path, routing, rounds):
    settings = {"constellation.source": SMALL, "client.routing": routing, "links.loss": 0.03}
    settings |= ROUND_SETTINGS if rounds else {"mix.min_buffer": 2, "mix.max_hold_s": 0.1}
    with new(tmp_path, settings) as simulation:
        for satellite in 1, 20, 30:
            simulation.cut(satellite=satellite, hidden=True)
        simulation.send("alice", "bob", bytes(6000))
        while not simulation.read("bob") and simulation.now_s < 40:
            simulation.run(1)
    summary, counters = simulation.summary(), simulation.summary().counters
    assert summary.delivered == 1
    assert {"rerouted", "link_resent_needlessly", "chunks_picked_up"} <= set(counters)

    table, nodes = read_table(tmp_path, "datagrams"), read_table(tmp_path, "nodes")
    assert np.array_equal(table["packet"] > 0, table["kind"] == "packet")
    assert (np.diff(table["time_s"]) >= 0).all() and "ack" in table["kind"]
    role, home = (dict(zip(nodes["name"], nodes[key], strict=True)) for key in ("role", "provider"))
    first_new = table["packet"].max() - summary.packets + 10  # Earlier ones began before time 0.
    reached, labels = defaultdict(dict), {}
    columns = (table[key] for key in ("time_s", "from", "to", "packet", "origin", "messages"))
    for time_s, source, target, packet, origin, messages in zip(*columns, strict=True):
        if packet > first_new:
            assert labels.setdefault(packet, (origin, messages)) == (origin, messages)
            assert source in reached[packet] or source == (home[origin] or origin)
            reached[packet].setdefault(target, []).append(time_s)
    makers = {role[origin] for origin, _ in labels.values()}
    assert makers == {"satellite", "provider"} | ({"user"} if routing == "client" else set())

    mixings = read_table(tmp_path, "mixings")
    assert (mixings["arrived_s"] >= 0).sum() <= counters["mixed"] <= len(mixings["mix"])
    for packet, mix, arrived_s, left_s in zip(*mixings.values(), strict=True):
        if packet > first_new:
            assert arrived_s in reached[packet][mix] and not left_s < arrived_s

    # Each chunk leaves its sender once, and a parked one leaves again in another's answer.
    sender = "alice" if routing == "client" else home["alice"]
    real = table["messages"] == "1"
    origins = list(dict(zip(table["packet"][real], table["origin"][real], strict=True)).values())
    assert 0 < origins.count(sender) <= summary.packets_with_messages
    assert summary.packets_with_messages >= counters["chunks_sent"] + counters["chunks_picked_up"]
    assert summary.packets_with_messages <= counters["chunks_sent"] + counters["chunks_parked"]
    assert set(origins) - {sender}
    arrived = set(table["packet"][real & (table["to"] == home["bob"])])
    assert len(arrived) >= counters["payload_chunks"]


def test_the_answer_to_an_anonymous_message_is_labelled_on_its_way_back(tmp_path):
    with new(tmp_path, providers=2) as simulation:
        simulation.send("alice", "bob", "who am I?", anonymous=True)
        simulation.run(3)
        (message,) = simulation.read("bob")
        assert (message.sender, message.text) == ("anonymous", "who am I?")
        number = simulation.send("bob", message.reply_to, "no idea")
        while not (answers := simulation.read("alice")) and simulation.now_s < 30:
            simulation.run(1)
    assert [answer.text for answer in answers] == ["no idea"]
    table = read_table(tmp_path, "datagrams")
    assert "London" in table["to"][table["messages"] == str(number)]
    assert read_table(tmp_path, "messages")["recipient"].tolist() == ["bob", "alice"]
