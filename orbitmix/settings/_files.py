"""Reads TOML files and `--set` options into checked structures, with errors fit for a user."""

import difflib
import re
import tomllib
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import tomli_w

from orbitmix.errors import InputError, quoted
from orbitmix.storage import TomlShapeError, decode_toml, read_text, shown

from ._schema import MIB, Settings

T = TypeVar("T")
Toml = dict[str, Any]

_TEXT_SETTINGS = {
    "constellation.source",
    "constellation.name",
    "sites.file",
    "time.start",
    "testbed.metrics_token",
}
_WORDS = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}
_TYPE_NAMES = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "str": "text",
    "array": "a list",
    "object": "a section",
}


def read_toml(path: Path) -> Toml:
    text = read_text(path, limit_bytes=MIB)
    try:
        return decode_toml(text)
    except TomlShapeError as error:
        raise InputError(f"{shown(path)} cannot be read: {error}") from None
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if re.search("[“”‘’]", text):
            hint = '; use straight quotes (")'
        elif re.search(r"=[ \t]*\d+,\d+[ \t]*$", text, re.MULTILINE):
            hint = "; write decimals with a point"
        raise InputError(f"{shown(path)} is not valid TOML: {error}{hint}") from None


def to_toml(value: msgspec.Struct) -> str:
    """TOML has no null, so whatever is unset is left out."""

    def without_unset(table: Toml) -> Toml:
        kept = {key: item for key, item in table.items() if item is not None}
        return {k: without_unset(v) if isinstance(v, dict) else v for k, v in kept.items()}

    return tomli_w.dumps(without_unset(msgspec.to_builtins(value)))


def parse_assignments(assignments: Iterable[str]) -> Toml:
    """`["fec.n=3"]` as `{"fec": {"n": 3}}`."""
    table: Toml = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        section, dot, name = key.partition(".")
        if not (equals and dot):
            raise InputError(
                f"--set takes SECTION.KEY=VALUE, as in fec.n=3, not {quoted(assignment)}"
            )
        table.setdefault(section, {})[name] = _parse_value(key, text)
    return table


def _parse_value(key: str, text: str) -> Any:
    if key in _TEXT_SETTINGS:
        return text
    if key == "sites.places" and not text.startswith("["):
        return [place for place in text.split(";") if place.strip()]
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return decode_toml(f"value = {text}")["value"]
    except TomlShapeError as error:
        if text.startswith(("[", "{")):
            raise InputError(f"--set {key}: {error}") from None
        return text
    except tomllib.TOMLDecodeError:
        return text


def make_settings(*tables: Mapping[str, Any], origin: str = "") -> Settings:
    """Settings from `tables`, a later one overriding an earlier one key by key."""
    merged: Toml = {}
    for table in tables:
        for name, section in table.items():
            both = isinstance(section, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | section if both else section
    time = merged.get("time")
    if isinstance(time, dict) and hasattr(time.get("start"), "isoformat"):  # An unquoted TOML date.
        merged["time"] = time | {"start": time["start"].isoformat()}
    return convert(merged, Settings, origin)


def convert(table: Mapping[str, Any], kind: type[T], origin: str, newest: int = 1) -> T:
    prefix = f"{origin}: " if origin else ""
    if table.get("format", 1) not in range(1, newest + 1):
        found = quoted(table["format"])
        raise InputError(f"{prefix}format {found} is not one that this orbitmix reads")
    try:
        return msgspec.convert(table, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(prefix + _explain(str(error), table, kind)) from None


def _explain(message: str, table: Mapping[str, Any], kind: Any) -> str:
    """msgspec's `message` in a user's words."""
    located = re.fullmatch(r"(.*) - at `\$([\w.\[\]]*)`", message, re.DOTALL)
    problem, location = located.groups() if located else (message, "")
    place, value, kind = _follow(location, table, kind)
    within = f"{place}." if place else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        names, name = getattr(kind, "__struct_fields__", ()), quoted(unknown[1])[1:-1]
        close = difflib.get_close_matches(name, names, n=1)
        hint = f"did you mean {within}{close[0]}?" if close else f"try {', '.join(names)}"
        return f"unknown setting {within}{name}; {hint}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"missing setting `{within}{missing[1]}`"
    if problem.startswith("Invalid enum value"):
        wanted = "one of " + ", ".join(map(str, typing.get_args(kind)))
    elif expected := re.match(r"Expected `(\w+)[^`]*`([^,]*)", problem):
        wanted = _TYPE_NAMES.get(expected[1], expected[1]) + expected[2]
    elif problem.endswith("out of range"):
        wanted = "a smaller number"
    else:
        return problem
    if isinstance(value, dict) and wanted == _TYPE_NAMES["array"]:
        return f"{place} must be a list, not a section: write [[{place}]] for each entry"
    return f"{place} must be {wanted}, not {quoted(value)}{_range(kind)}"


def _range(kind: Any) -> str:
    """msgspec names only the bound that was passed."""
    limits = getattr(kind, "__metadata__", [msgspec.Meta()])[0]
    if limits.le is None or (limits.ge is None and limits.gt is None):
        return ""
    least = f"above {limits.gt:,.15g}" if limits.ge is None else f"{limits.ge:,.15g}"
    return f"; its range is from {least} to {limits.le:,.15g}"


def _follow(location: str, value: Any, kind: Any) -> tuple[str, Any, Any]:
    """The name, value and type at a location such as ".event[0].at_s". Names count from 1."""
    place = ""
    for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", location):
        if key and isinstance(value, dict) and hasattr(kind, "__struct_fields__"):
            kind = typing.get_type_hints(kind, include_extras=True)[key]
            place, value = f"{place}.{key}", value[key]
        elif index and isinstance(value, list | tuple):
            place, value = f"{place}[{int(index) + 1}]", value[int(index)]
            bare = kind.__origin__ if hasattr(kind, "__metadata__") else kind
            kind = next(iter(typing.get_args(bare)), None)
        else:
            break
        if typing.get_origin(kind) in (typing.Union, types.UnionType):
            kind = typing.get_args(kind)[0]
    return place.removeprefix("."), value, kind
