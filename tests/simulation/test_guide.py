"""The guide's commands and program work."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from orbitmix.simulation import read_table
from orbitmix.simulation._workload import read_workload
from tests.live.network import in_process
from tests.testbeds import TINY

ROOT = Path(__file__).parents[2]
GUIDE = ROOT / "docs/guides/simulate.md"
SMALLER = ["--runs", 2, "--seconds", 6, "--workers", 1, "--set", f"constellation.source={TINY}"]
SMALLER += ["--set", "client.exchange_rate=3", "--set", "pir.mode=download"]


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", GUIDE.read_text(), re.DOTALL))


@pytest.mark.parametrize("smaller", [True, pytest.param(False, marks=pytest.mark.long)])
def test_the_classifier_beats_loopix_and_not_strict_traffic(tmp_path, monkeypatch, capsys, smaller):
    monkeypatch.chdir(tmp_path)
    scores = {}
    for line in blocks("sh").replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        if program == "orbitmix":
            in_process(*words, *SMALLER * smaller)
        elif words[0].startswith("examples/"):
            monkeypatch.setattr(sys, "argv", words)
            runpy.run_path(ROOT / words[0], run_name="__main__")
            printed = re.fullmatch(r"AUC (\S+) .* p=(\S+)\n", capsys.readouterr().out)
            scores[words[1]] = [float(each) for each in printed.groups()]
    assert scores["loopix"][0] > 0.85 and "strict" in scores
    if not smaller:  # Six providers are too few to tell from chance.
        assert scores["loopix"][1] < 0.001 < scores["strict"][1]


def test_its_program_and_workload(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("python"), {})
    assert read_table("cut", "messages")["delivered_s"][0] > 0
    Path("w.csv").write_text(blocks("csv"))
    assert len(read_workload("w.csv", ["alice", "bob"], 1 << 20)) == 2
