"""Describes the public surface as JSON, and finds where a later one breaks an earlier one."""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import click
import msgspec

from orbitmix.cli import orbitmix
from orbitmix.client import Listener, Stream
from orbitmix.deploy.control.fault import _Scenario as FaultScenario
from orbitmix.lab.model import Scenario
from orbitmix.lab.model._own_observer import Observed
from orbitmix.lab.sweeps._file import _Own as SweepFile
from orbitmix.orbits._link_rule import Moment
from orbitmix.plugins import KINDS
from orbitmix.routes import PathRequest, Satellites
from orbitmix.settings import ConfigFile

MODULES = (
    "orbitmix.client",
    "orbitmix.pir",
    "orbitmix.orbits",
    "orbitmix.lab",
    "orbitmix.simulation",
)
GIVEN = {
    "delay rule": Satellites,
    "path strategy": PathRequest,
    "link rule": Moment,
    "observer": Observed,
}
"""What users' functions are called with."""
HANDED_OUT = (Listener, Stream, *GIVEN.values())
"""Users never make one, so its constructor may change."""
FILES = {
    "": Scenario,
    "config.toml: ": ConfigFile,
    "fault scenario: ": FaultScenario,
    "sweep file: ": SweepFile,
}
"""What users write by hand, by the prefix of its keys."""
_DAEMON_FOLDERS = ("orbitmix", "client", "directory", "emulator", "mixnode", "provider")
_PROTOCOLS = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__len__", "__iter__"}
_PROTOCOLS |= {"__aiter__", "__anext__"}
_LOWER, _UPPER = ("min", "ge", "gt", "min_length"), ("max", "le", "lt", "max_length")


def describe():
    """Each section maps a name to facts about it."""
    settings = {}
    for prefix, kind in FILES.items():
        for name, facts in _settings(msgspec.inspect.type_info(kind)):
            settings[prefix + name.removeprefix("settings.")] = facts
    for kind in KINDS:  # These take any text, and check it themselves.
        settings[kind.setting]["includes"] += kind.built_in
        settings[kind.setting]["entry_points"] = kind.group
    return {
        "library": dict(item for module in MODULES for item in _module(module))
        | dict(item for name, kind in GIVEN.items() for item in _class(f"{name}'s argument", kind)),
        "commands": dict(_command("orbitmix", orbitmix)),
        "settings": settings,
    }


def read_manual(root):
    """The metrics, with the roles that serve them, and the counters that the manual names."""
    manual = "".join(page.read_text() for page in sorted((root / "docs").rglob("*.md")))
    metrics = {
        name: re.findall(r"\w+", roles)
        for names, roles in re.findall(r"^\| (`orbitmix_[^|]*)\|([^|]*)\|", manual, re.MULTILINE)
        for name in re.findall(r"`(\w+)", names)
    }
    named = set(re.findall(r"`(\w+)`", manual))
    return {
        "metrics": metrics,
        "counters": sorted(name for name in named & counters(root) if "_" in name),
        "reasons": sorted(named & reasons(root)),
    }


def counters(root):
    """Every name under which the source counts something."""
    places = re.findall(r"counters\[(.*)\] \+= ", _source(root))
    return set(re.findall(r'"(\w+)"', "".join(places)))


def reasons(root):
    """Every reason for which the source drops or refuses something."""
    source = _source(root)
    arguments = "".join(re.findall(r"(?:PeerError|\.drop)\((.*)\)", source))
    named = set(re.findall(r'"([a-z]\w*)"', arguments)) - {"reason"}
    refusals = re.findall(r'^ +reason = "([a-z ]+)"$', source, re.MULTILINE)  # Told to the caller.
    counted = re.findall(r'"dropped_(\w+)"', source)
    return {*named, *counted, *(each.replace(" ", "_") for each in refusals)}


def _source(root):
    paths = (path for folder in _DAEMON_FOLDERS for path in Path(root, folder).rglob("*.py"))
    return "".join(path.read_text() for path in paths)


def to_json(sections):
    """One name a line."""

    def lines(section):
        if isinstance(section, list):
            return json.dumps(section)
        rows = (f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in section.items())
        return "{\n" + ",\n".join(rows) + "\n }"

    return "{\n" + ",\n".join(f' "{k}": {lines(v)}' for k, v in sections.items()) + "\n}\n"


# The library.


def _module(name):
    module = importlib.import_module(name)
    for member in module.__all__:
        value = getattr(module, member)
        if inspect.isclass(value):
            yield from _class(f"{name}.{member}", value)
        elif isinstance(value, dict):
            yield f"{name}.{member}", {"includes": sorted(value)}
        else:
            yield f"{name}.{member}", _function(value) if inspect.isfunction(value) else {}


def _class(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("orbitmix")]
    bases = [base for base in kind.__mro__[1:] if issubclass(base, Exception)]
    facts = {"includes": [base.__name__ for base in bases]} if bases else {}
    if not bases and kind not in HANDED_OUT:
        facts = _function(kind)
    if issubclass(kind, tuple) and kind not in HANDED_OUT:
        facts["unpacks_to"] = list(kind._fields)
    yield name, facts
    members = {member for base in ours for member in vars(base)}
    members |= {member for base in ours for member in inspect.get_annotations(base)}
    for base in ours:
        if "__init__" in vars(base) and not dataclasses.is_dataclass(base):
            members.update(re.findall(r"self\.(\w+)[^=\n(]* = ", inspect.getsource(base.__init__)))
    for member in sorted(members):
        if not member.startswith("_") or member in _PROTOCOLS:
            value = getattr(kind, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}", _function(value) if is_method else {}


def _function(function):
    parameters = [
        [each.name, each.kind.name.lower(), None if each.default is each.empty else _default(each)]
        for each in inspect.signature(function).parameters.values()
        if each.kind != each.KEYWORD_ONLY or not each.name.startswith("_")
    ]
    return {"async": inspect.iscoroutinefunction(function), "parameters": parameters}


def _default(parameter):
    return re.sub(r" at 0x\w+", "", repr(parameter.default))


# Commands.


def _command(name, command):
    yield name, {}
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        info = parameter.to_info_dict()
        facts = {"required": parameter.required, "nargs": parameter.nargs}
        facts |= {"flag": info.get("is_flag", False), "type": info["type"]["param_type"]}
        facts |= {key: info["type"][key] for key in ("min", "max") if key in info["type"]}
        facts["includes"] = [*info["type"].get("choices", ())]
        facts["includes"] += ["(repeated)"] * parameter.multiple
        facts["includes"] += [f"${parameter.envvar}"] * bool(parameter.envvar)
        if isinstance(info["default"], str | int | float):
            facts["default"] = info["default"]
        if parameter in arguments:
            yield f"{name} argument {arguments.index(parameter) + 1}", facts
        else:
            yield from ((f"{name} {flag}", facts) for flag in info["opts"] + info["secondary_opts"])
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from _command(f"{name} {child}", command.get_command(context, child))


# Settings. Their defaults may change: a testbed's settings.toml spells them out.


def _settings(struct):
    for field in struct.fields:
        if isinstance(field.type, msgspec.inspect.StructType):
            yield from ((f"{field.name}.{name}", facts) for name, facts in _settings(field.type))
            continue
        facts = {"required": field.required, "includes": []}
        for kind in getattr(field.type, "types", [field.type]):
            facts["includes"] += getattr(kind, "values", [type(kind).__name__])
            limits = {key: getattr(kind, key, None) for key in _LOWER + _UPPER}
            facts |= {key: limit for key, limit in limits.items() if limit is not None}
            table = getattr(kind, "item_type", kind)
            if isinstance(table, msgspec.inspect.StructType):  # An optional or repeated one.
                yield from ((f"{field.name}.{name}", inner) for name, inner in _settings(table))
        yield field.name, facts


# Comparing.


def breaks(old, new):
    """What a user of one section's `old` would trip over in its `new`."""
    for name, facts in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for key in sorted(facts.keys() | new[name].keys()):
            before, now = facts.get(key), new[name].get(key)
            if not _still_holds(key, before, now):
                yield f"{name}: {key} was {before}, and is {now}"
    files = {name.partition(": ")[0] for name in old if ": " in name}
    for name in sorted(added := new.keys() - old.keys()):
        in_new_file = ": " in name and name.partition(": ")[0] not in files
        if new[name].get("required") and not (in_new_file or _is_part_of_any(name, added)):
            yield f"{name} is new and required"


def _is_part_of_any(name, others):
    """Whether it belongs to one of these commands or tables."""
    whole = re.sub(r"( -\S+| argument \d+|\.\w+)$", "", name)
    return whole != name and whole in others


def _still_holds(key, before, now):
    if key in _LOWER:
        return now is None or (before is not None and now <= before)
    if key in _UPPER:
        return now is None or (before is not None and now >= before)
    if before is None:
        return True
    if key == "required":
        return before or not now
    if key == "includes":
        return set(before) <= set(now or ())
    if key == "parameters":
        return now is not None and _accepts_old_calls(before, now)
    return before == now


def _accepts_old_calls(before, now):
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if name not in today:
            return False
        new_place, new_kind, new_default = today.pop(name)
        moved = kind.startswith("positional") and new_place != place
        if moved or new_kind not in (kind, "positional_or_keyword"):
            return False
        if default not in (None, new_default):
            return False
    return all(default or kind.startswith("var_") for _, kind, default in today.values())
