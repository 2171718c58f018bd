"""Whatever a release made public is still there. Additions are welcome."""

import json
from collections import defaultdict
from pathlib import Path

import pytest

from orbitmix.daemon._metrics import StatusCollector
from orbitmix.simulation._world import World
from tests.compat import surface
from tests.compat.stored import RELEASES
from tests.testbeds import make_testbed

ROOT = Path(__file__).parents[2]
RARE = {
    *("link_resent", "link_acks_sent", "link_unacknowledged", "rerouted", "handed_over"),
    *("segments_sent", "segments_received", "chunks_parked", "chunks_picked_up"),
    *("public_sent", "public_received", "scrubs_put_off", "slots_missed", "table_parts"),
}
"""These appear only after a stream, a detour or the like, so only the source is checked."""


def surface_of(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def frozen(release):
    return surface_of(release)


def test_the_library_commands_and_settings_accept_what_they_did(frozen):
    today = json.loads(json.dumps(surface.describe()))
    assert [each for part in today for each in surface.breaks(frozen[part], today[part])] == []


def test_the_reasons_that_the_manual_listed_keep_their_names(frozen):
    cannot_happen = {"bad_day"}  # A link datagram names no day since version 2.
    assert set(frozen["reasons"]) - surface.reasons(ROOT) <= cannot_happen


def test_daemons_report_the_counters_that_the_manual_listed(tmp_path):
    wanted = set()
    for frozen in map(surface_of, RELEASES):
        wanted |= {(role, name) for name, roles in frozen["metrics"].items() for role in roles}
        wanted |= {("all", name) for name in frozen["counters"]}
    assert surface.counters(ROOT) >= RARE
    excused = RARE | {f"orbitmix_{name}_total" for name in RARE}
    settings = (
        "links.loss=0.03",
        "links.retries=0",
        "limits.mailbox_messages=1",
        "limits.mailbox_s=10",
        "traffic.rate=10",
    )
    reported = defaultdict(set)

    def missing():
        for name, config in world.configs.items():
            if name in world.processes:
                for metric in StatusCollector(world[name]).collect():
                    reported[config.own.role].update(sample.name for sample in metric.samples)
                    reported["all"].add(metric.name + "_total" * (metric.type == "counter"))
                reported["all"].update(world[name].status.counters, reported[config.own.role])
        return [(role, name) for role, name in wanted if name not in reported[role] | excused]

    with World(make_testbed(tmp_path, *settings)).ready() as world:
        world.kill("bob")
        for text in "fills the mailbox", "is refused":
            world.send("alice", "bob", text)
        for _ in range(60):
            world.stall(0.1)
            world.run(2)
            if not missing():
                break
        assert missing() == []


def call(*parameters):
    return {"parameters": [[name, "positional_or_keyword", each] for name, each in parameters]}


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        (call(("a", None)), call(("a", "1"), ("b", "2")), True),
        (call(("a", None)), call(("a", None), ("b", None)), False),
        (call(("a", None)), call(("b", None)), False),
        (call(("a", "1"), ("b", "2")), call(("b", "2"), ("a", "1")), False),
        (call(("a", "1")), call(("a", "2")), False),
        (call(("a", None)), {"parameters": [["a", "keyword_only", None]]}, False),
        (call(), {}, False),
        ({"async": False}, {"async": True}, False),
        ({"includes": ["a"], "ge": 1, "le": 5}, {"includes": ["a", "b"], "ge": 0}, True),
        ({"includes": ["a", "b"]}, {"includes": ["a"]}, False),
        ({"ge": 1}, {"ge": 2}, False),
        ({}, {"le": 5}, False),
        ({"required": False}, {"required": True}, False),
    ],
)
def test_a_change_is_told_from_an_addition(old, new, compatible):
    assert (list(surface.breaks({"x": old}, {"x": new})) == []) == compatible


def test_only_a_new_command_may_require_a_new_flag():
    new = {"up": {}, "up --a": {"required": True}, "go": {}, "go --a": {"required": True}}
    found = list(surface.breaks({"up": {}, "down": {}}, new))
    assert found == ["down is gone", "up --a is new and required"]


def test_only_a_new_table_or_file_may_require_a_new_key():
    old = {"config.toml: name": {}, "config.toml: old": {}}
    keys = "config.toml: old.a", "config.toml: new.a", "config.toml: b", "new file: a"
    new = old | {"config.toml: new": {}} | {key: {"required": True} for key in keys}
    assert list(surface.breaks(old, new)) == [
        "config.toml: b is new and required",
        "config.toml: old.a is new and required",
    ]
