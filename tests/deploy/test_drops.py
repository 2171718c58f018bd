"""Every reason for a drop has plain words in `status`, and stands in the manual."""

import re
from pathlib import Path

from orbitmix.deploy.monitor.drops import REASONS, describe_drops
from tests.compat.surface import reasons

ROOT = Path(__file__).parents[2]


def test_every_reason_in_the_source_has_one_phrase():
    listed = " ".join(REASONS.values()).split()
    assert sorted(listed) == sorted(reasons(ROOT))


def test_the_manual_gives_each_phrase_with_its_reasons():
    (page,) = (ROOT / "docs").rglob("metrics.md")
    rows = re.findall(r"^\| ([^|]+) \| (`[^|]+`) \|", page.read_text(), re.MULTILINE)
    documented = {phrase: " ".join(re.findall(r"`(\w+)`", names)) for phrase, names in rows}
    assert {phrase: documented.get(phrase) for phrase in REASONS} == REASONS


def test_like_reasons_share_a_line_and_an_unknown_one_keeps_its_name():
    assert describe_drops({"duplicate": 1, "from_the_future": 1, "replay": 1200}) == [
        "1,201 came twice (replay, duplicate)",
        "1 dropped for a reason that is new to this release (from_the_future)",
    ]
