"""Writes the generated parts of the reference, from click's help and the settings' docstrings.

Run it with `make reference`. In each page it replaces only what stands between the two marks.
"""

import ast
import inspect
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path

import click
import msgspec
from msgspec.inspect import Field, StructType

from orbitmix.cli import orbitmix
from orbitmix.lab.model._scenario import _DEFAULTS as LAB_DEFAULTS
from orbitmix.lab.model._scenario import Lab
from orbitmix.settings import DESIGNS, MIB, ConfigFile, Settings

REFERENCE = Path(__file__).with_name("reference")
BEGIN, END = "<!-- Generated from the code by `make reference`. -->", "<!-- End. -->"

USUAL_SETTINGS = (
    *("constellation.source", "time.start", "time.speed", "sites.places", "sites.file"),
    *("links.model", "links.loss", "links.bandwidth_mbps", "links.retries", "routing.mode"),
    *("directory.authorities", "paths.strategy", "paths.mixes", "paths.chains", "mix.strategy"),
    *("mix.delays", "mix.delay_s", "mix.share", "traffic.rate", "traffic.strict"),
    *("fec.n", "fec.k", "client.routing", "pir.mode"),
)
_LARGEST_BOUND_SHOWN = 20_000  # A higher one only keeps out nonsense.
_SHARED_BY = 3  # An option of so many commands is explained once.
_SAID_ONCE = re.compile(r" (CONSTELLATION is|Runs in the foreground) [^.]*\.")  # Atop the page.


def _table(*rows: Iterable[str]) -> str:
    head, *body = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body))


# Settings.


def _docstrings(struct: type) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(struct)).body
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(after.value).split())
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _value(value: object) -> str:
    if isinstance(value, bool | tuple):
        return f"`{json.dumps(value)}`"
    if isinstance(value, int | float):
        return f"{value // MIB:g} MiB" if value >= MIB else f"{value:g}"
    return f"`{value}`"


def _default(field: Field) -> str:
    unset = field.default in (None, ())
    text = "required" if field.required else "unset" if unset else _value(field.default)
    for kind in getattr(field.type, "types", [field.type]):
        if 1 < (getattr(kind, "le", None) or 0) <= _LARGEST_BOUND_SHOWN:
            text += f" ({kind.ge:g}–{kind.le:g})"
    return text


def _setting_rows(struct: type, prefix: str = "") -> Iterator[tuple[str, str, str]]:
    meanings = _docstrings(struct)
    for field in msgspec.inspect.type_info(struct).fields:
        name, kind = prefix + field.name, getattr(field.type, "types", [field.type])[0]
        if isinstance(kind, StructType):
            yield from _setting_rows(kind.cls, f"{name}.")
        elif field.name != "format":
            if field.name not in meanings:
                raise ValueError(f"{name} needs a docstring, in {struct.__module__}")
            meaning = re.sub(r"docs/(\w+/([\w-]+)\.md)", r"[\2](../\1)", meanings[field.name])
            yield f"`{name}`", _default(field), meaning


def _assignments(sections: dict[str, dict[str, object]]) -> Iterator[tuple[str, object]]:
    for section, values in sections.items():
        yield from ((f"{section}.{key}", value) for key, value in values.items())


def _listed(assignments: Iterable[tuple[str, object]]) -> str:
    return ", ".join(f"`{name}={str(value).lower()}`" for name, value in assignments)


def settings() -> Iterator[str]:
    head = "key", "default (range)", "meaning"
    rows = {row[0].strip("`"): row for row in _setting_rows(Settings)}
    designs = {f"`{name}`": _listed(_assignments(each)) for name, each in DESIGNS.items()}
    yield _table(("design", "sets"), *((name, sets or "Nothing") for name, sets in designs.items()))
    yield "## The usual settings"
    yield _table(head, *(rows.pop(name) for name in USUAL_SETTINGS))
    yield "## Advanced"
    limits = [rows.pop(name) for name in list(rows) if name.startswith("limits.")]
    yield _table(head, *rows.values())
    yield "### Limits"
    yield _table(head, *limits)
    yield "## The lab"
    daemons = msgspec.to_builtins(Settings())
    del daemons["format"]
    usual = dict(_assignments(daemons))
    differing = (each for each in _assignments(LAB_DEFAULTS) if each[1] != usual[each[0]])
    yield f"The lab starts from {_listed(differing)}. It also takes these:"
    yield _table(head, *_setting_rows(Lab, "lab."))
    yield "## A daemon's own file"
    yield "Each daemon and each user has a folder with `config.toml` and `secret.key`."
    yield _table(head, *_setting_rows(ConfigFile))


# Commands.


def _leaves(command: click.Command, words: list[str]) -> Iterator[tuple[list[str], click.Command]]:
    """Each command that can be run, with its words and arguments."""
    context = click.Context(command)
    arguments = (each for each in command.params if isinstance(each, click.Argument))
    words = words + [each.make_metavar(context) for each in arguments]
    if not isinstance(command, click.Group):
        yield words, command
        return
    for name in command.list_commands(context):
        yield from _leaves(command.get_command(context, name), [*words, name])


def _options(command: click.Command) -> list[tuple[str, str]]:
    context = click.Context(command)
    options = (each for each in command.params if isinstance(each, click.Option))
    return [record for each in options if (record := each.get_help_record(context)) and record[0]]


def _option_line(flag: str, text: str) -> str:
    text = re.sub(r";? *(\d+<=x<=\d+|x>=\d+);? *", "", text).replace("[]", "")  # Click's ranges.
    return f"- `{flag.replace('INTEGER RANGE', 'N')}`: {' '.join(text.split())}"


def _description(command: click.Command) -> str:
    """The help up to its examples, which click marks with a backspace."""
    text = " ".join((command.help or "").partition("\b")[0].split())
    return _SAID_ONCE.sub("", text)


def commands() -> Iterator[str]:
    leaves = list(_leaves(orbitmix, []))
    uses = Counter(option for _, command in leaves for option in _options(command))
    shared = [option for option, count in uses.items() if count >= _SHARED_BY]
    yield "## Shared options"
    yield "\n".join(_option_line(*option) for option in shared)
    for _, group in groupby(leaves, lambda leaf: leaf[0][0]):
        for number, (words, command) in enumerate(group):
            if number == 0:
                yield f"## {words[0]}"
            options = _options(command)
            flags = [flag.split()[0] for flag, text in options if (flag, text) in shared]
            also = f" Takes {', '.join(f'`{flag}`' for flag in flags)}." * bool(flags)
            yield f"`orbitmix {' '.join(words).strip()}`"
            yield _description(command) + also
            if own := [_option_line(*option) for option in options if option not in shared]:
                yield "\n".join(own)


PAGES: dict[str, Callable[[], Iterator[str]]] = {"commands.md": commands, "settings.md": settings}


def current(name: str) -> str:
    """The page as it should be."""
    before, rest = (REFERENCE / name).read_text(encoding="utf-8").split(BEGIN)
    return before + "\n\n".join([BEGIN, *PAGES[name](), END]) + rest.split(END)[1]


if __name__ == "__main__":
    for page in PAGES:
        (REFERENCE / page).write_text(current(page), encoding="utf-8")
