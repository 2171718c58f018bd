"""`orbitmix simulate` and the library, as users meet them."""

import gzip
import json
import os
import random
import re

import numpy as np
import pytest

from orbitmix.simulation import InputError, OrbitmixError, Pairs, read_table, simulate
from orbitmix.simulation._workload import draw_workload, read_workload
from tests.live.network import in_process
from tests.simulation.runs import SETTINGS, files, new, run
from tests.testbeds import TINY

HEADER = "time_s,sender,recipient,bytes\n"
FAILING_POOL = """
class pool:
    def __init__(self, mix): self.packets = []
    def add(self, packet, delay_s, now_s): self.packets.append(packet); 1 / (now_s % 100 < 4)
    def next_s(self): return 0 if self.packets else float("inf")
    def release(self, now_s): return [self.packets.pop()]
"""


def command(out, *words, **options):
    return in_process("simulate", out, TINY, "--seconds", 4, *words, **options)


def test_it_plays_a_workload_and_faults_and_sums_up(tmp_path):
    (tmp_path / "w.csv").write_text(HEADER + "3.99,bob,alice,5\n0.5,alice,bob,100\n")
    (tmp_path / "f.toml").write_text("[[event]]\nregion = [51.5, 0, 20000]\nat_s = 2.5\n")
    files = "--workload", tmp_path / "w.csv", "--faults", tmp_path / "f.toml"
    result = command(out := tmp_path / "out", *files, "--links", "ground", "--seed", 3)
    assert "delivered: 1 of 2 messages in 4 s; 1 under way, 0 failed" in result.stdout
    messages, datagrams = read_table(out, "messages"), read_table(out, "datagrams")
    assert messages["sent_s"].tolist() == [0.5, 3.99] and np.isnan(messages["delivered_s"][1])
    about = json.loads((out / "run.json").read_text())
    assert about["seed"] == 3 and about["version"] and TINY in (out / "settings.toml").read_text()
    assert about["median_wait_s"] == pytest.approx(messages["delivered_s"][0] - 0.5, abs=1e-5)
    assert about["link_bytes"]["ground"] == datagrams["bytes"].sum() > 0
    assert about["counters"]["dropped_link_down"] and about["link_bytes"]["orbit"]
    assert "is not an empty folder" in command(out, check=False).stderr


@pytest.mark.parametrize(
    "words, said",
    [
        (["--pairs", 3], "2 users can make 0 to 2 pairs"),
        (["--rate", "nan"], "the rate of messages"),
        (["--bytes", 10**9], "a message has 0 to"),
        (["--links", "laser"], "the kinds of link are"),
        (["--faults", "absent.toml"], "absent.toml"),
        (["--users", "London,bob"], "a user has the name of a provider"),
        (["--workload", "w.csv", "--pairs", 1], "give --workload, or else"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(tmp_path, words, said):
    result = command(tmp_path, *words, check=False)
    assert result.returncode == 2 and said in result.stderr and not files(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "2.5,bob,alice,0\n1,alice,bob,7\n",
        "\ufeffFrom;To;Size;Time (s);note\r\nalice;bob;7;1;x\r\nbob; alice ;0;2,5;y\r\n",
        '[{"t": 1, "src": "alice", "dst": "bob", "size": 7},\n'
        '{"t": 2.5, "src": "bob", "dst": "alice", "size": 0}]',
    ],
)
def test_a_workload_is_read_in_any_dialect(tmp_path, text):
    (path := tmp_path / "w.gz").write_bytes(gzip.compress(text.encode()))
    wanted = [(1, "alice", "bob", 7), (2.5, "bob", "alice", 0)]
    assert read_workload(path, ["alice", "bob"], 100) == wanted


@pytest.mark.parametrize(
    "row, said",
    [
        ("1,alice,eve,1", "there is no user 'eve'"),
        ("1,,bob,1", "there is no user ''"),
        ("-1,alice,bob,1", "the time -1"),
        ("soon,alice,bob,1", "time_s is 'soon'"),
        ("1,alice,bob,1.5", "no whole number"),
        ('1,alice,bob,"1,000"', "thousands"),
        ("1,alice,bob,101", "0 to 100 bytes"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, row, said):
    (path := tmp_path / "w.csv").write_text(f"{HEADER}0,alice,bob,1\n{row}\n")
    with pytest.raises(InputError, match=f"line 3: .*{said}"):
        read_workload(path, ["alice", "bob"], 100)


def test_drawn_pairs_share_no_user_and_keep_their_rate():
    workload = draw_workload(Pairs(3, rate=2, bytes=9), list("abcdef"), seed=1)
    rows = [next(workload) for _ in range(6000)]
    pairs = {row[1:3] for row in rows}
    assert len(pairs) == 3 and len({user for pair in pairs for user in pair}) == 6
    assert rows[-1].time_s == pytest.approx(1000, rel=0.05)


def test_a_failing_plugin_stops_the_run_and_the_tables_so_far_are_kept(tmp_path):
    (plugin := tmp_path / "pool.py").write_text(FAILING_POOL)
    result = command(tmp_path / "out", "--set", f"mix.strategy={plugin}:pool", check=False)
    assert result.returncode and "ZeroDivisionError" in result.stderr
    assert 0 < read_table(tmp_path / "out", "datagrams")["time_s"].max() < 4


def test_a_program_cuts_and_restores_and_hears_of_alarms_and_full_outboxes(tmp_path):
    urandom, state = os.urandom, random.getstate()
    settings = {"limits.outbox_messages": 1, "routing.epoch_s": 3, "routing.fault_lag_s": 0}
    with new(tmp_path, settings, providers=2) as simulation:
        for satellite in range(16):
            simulation.cut(link=("London", satellite))
        simulation.run(1.5)
        simulation.send("alice", "bob", "late")
        with pytest.raises(OrbitmixError, match="outbox is full"):
            simulation.send("alice", "bob", "too many")
        simulation.play([(0, "alice", "bob", 1)])
        simulation.run(8)
        assert not simulation.read("bob")
        assert re.search("alarm: +London, at .* s: no satellite", str(simulation.summary()))
        simulation.restore()
        while not (messages := simulation.read("bob")) and simulation.now_s < 60:
            simulation.run(1)
        assert os.urandom is urandom and random.getstate() == state
        keys = simulation._world.testbed.folder
    assert [message.text for message in messages] == ["late"]
    assert (simulation.summary().sent, simulation.summary().failed) == (2, 1)
    assert not keys.exists() and not {"roster.json", "operator.key"} & set(files(tmp_path))
    with pytest.raises(InputError, match="closed"):
        simulation.run(1)


def test_parquet_holds_what_csv_does_and_names_stay_text(tmp_path):
    pytest.importorskip("pyarrow")
    settings = {"sites.places": ['=A "b":51,0', "C:-34,151"]}
    for format in "csv", "parquet":
        run(tmp_path / format, settings, providers=2, seconds=2, format=format)
    for name in "datagrams", "mixings", "messages", "nodes":
        a, b = (read_table(tmp_path / format, name) for format in ("csv", "parquet"))
        np.testing.assert_equal(a, b)
    assert not any(name.startswith("=") for name in a["name"])


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.long)])
def test_several_seeds_each_get_a_folder_as_if_run_alone(tmp_path, workers):
    options = {"seconds": 2, "workload": Pairs(2, rate=2)}
    both = simulate(tmp_path / "both", SETTINGS, seeds=[4, 5], workers=workers, **options)
    assert both[1:] == simulate(tmp_path / "one", SETTINGS, seeds=[5], **options)
    assert files(tmp_path / "both" / "seed-5") == files(tmp_path / "one")
