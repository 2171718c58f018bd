"""The fields that programs read: of every `--json`, the live page's routes and the lab's tables.

Each `of_...` gives outputs by name. `make_release.py` records their shapes, and tests that have a
testbed running anyway hand theirs to `broken`.
"""

import http.client
import json
import re
from collections import defaultdict
from urllib.parse import urlsplit

from orbitmix import lab
from orbitmix.addressing import UserAddress, read_contacts
from orbitmix.settings import read_roster
from tests.compat.stored import FIRST, RELEASES, restore
from tests.live.network import eventually, in_process
from tests.orbits.samples import as_json, record
from tests.testbeds import TINY

_BY_NAME = {"counters", "gauges"}
"""Their keys depend on what has happened. surface.json pins those that the manual names."""
_TYPES = {bool: "bool", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def printed(*arguments):
    lines = in_process(*arguments, "--json", check=False).stdout.splitlines()
    return [json.loads(line) for line in lines]


def of_commands(network):
    """Alice's message fails, and so has a reason."""
    alice, roster = network.home("alice"), read_roster(network.folder / "roster.json")
    bob = UserAddress.parse(read_contacts(alice)["bob"], roster)
    nobody = bob._replace(mailbox=bob.mailbox[:-4] + bytes(4)).text(roster)
    return {
        "send": printed("send", "--home", alice, nobody, "hello", "--wait", 120),
        "messages": printed("messages", "--home", alice),
        "status": printed("status", network.folder),
    }


def of_page(address):
    """Of `demo --stay`, once it shows a message."""

    def get(route):
        connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
        try:
            connection.request("GET", route)
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def with_message():
        return (state := get("/state.json"))["message"] and state

    return {
        "/network.json": [get("/network.json")],
        "/land.json": [get("/land.json")],
        "/sky.json": [{f"item_{place}": item for place, item in enumerate(get("/sky.json"))}],
        "/state.json": [eventually(with_message)],
    }


def of_files(folder):
    """What needs no testbed to be up. Alice's inbox has an answer to her anonymous message."""
    elements = [record(n + 1, MEAN_ANOMALY=15.0 * n) for n in range(24)]
    (folder / "sky.json").write_text(as_json([*elements, record(99, MEAN_MOTION="none")]))
    home = restore(RELEASES[1], "provider", folder)[0] / "users/alice"
    return {
        "topology": printed("topology", folder / "sky.json"),
        "recv": printed("recv", "--home", home, "--count", 2, "--save", folder / "saved"),
    }


def of_lab():
    def observer(run):
        """Its scores become columns, and so show those that it was given."""
        tables = {"packets": run.packets, "visits": run.visits}
        return {f"{name}_{column}": 1 for name, table in tables.items() for column in table}

    settings = {"constellation.source": TINY}
    settings |= {"lab": {"providers": 3, "seconds": 2, "spread_s": 0, "compiled": False}}
    return {
        "lab.run": lab.run(settings | {"lab.observer": observer}, runs=1, workers=1),
        "lab.sweep": lab.sweep({"mix.delay_s": [0.1]}, settings, runs=1, workers=1),
    }


def shape(values):
    """The types found at each path, as in `.daemons[].pid`. A null may stand for any type."""
    types = defaultdict(set)
    for value in values:
        for path, found in _walk(value, ""):
            types[path].update([] if found is None else [_type_of(found)])
    return {path: sorted(found) for path, found in sorted(types.items())}


def _type_of(value):
    return next(name for kind, name in _TYPES.items() if isinstance(value, kind))


def _walk(value, path):
    yield path, value
    if isinstance(value, list):
        for item in value:
            yield from _walk(item, f"{path}[]")
    elif isinstance(value, dict):
        by_name = path.rpartition(".")[2] in _BY_NAME or path.endswith(".counters.*")
        for key, item in value.items():
            yield from _walk(item, f"{path}.{'*' if by_name or key.isdecimal() else key}")


def breaks(old, values):
    """Where `values` lack a field of the shape `old`, or give it another type."""
    new = shape(values)
    for path, types in old.items():
        if path not in new:
            # Of an empty list or table we cannot know what it would hold.
            items = (path[: found.end()] for found in re.finditer(r"\[\]|\.\*", path))
            if all(each in new or each[:-2] not in new for each in items):
                yield f"{path} is gone"
        elif types and not set(new[path]) <= set(types):
            yield f"{path} was {types}, and is {new[path]}"


def broken(outputs):
    """What a program that was written against any release would miss in these outputs."""
    records = [release / "outputs.json" for release in RELEASES if release != FIRST]
    return [
        f"{name}: {each}"
        for shapes in (json.loads(path.read_text()) for path in records)
        for name in outputs.keys() & shapes.keys()
        for each in breaks(shapes[name], outputs[name])
    ]
