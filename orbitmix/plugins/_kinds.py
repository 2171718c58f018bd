"""The settings that can name a function. Nothing here runs code."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from orbitmix.errors import quoted

from ._names import file_of, split, unpinned

_Sections = TypeVar("_Sections", bound=Struct)


@dataclass(frozen=True)
class Kind:
    noun: str
    setting: str
    group: str
    """Of entry points."""
    built_in: tuple[str, ...]
    """As the manual writes them. No module or entry point can take the word before a colon."""

    @property
    def file_name(self) -> str:
        """Of a testbed's copy."""
        return self.noun.replace(" ", "_") + ".py"

    @property
    def choices(self) -> str:
        words = ", ".join([*self.built_in, *sorted(self.entry_points())])
        return f"one of {words}, or a function as FILE.py:NAME or MODULE:NAME"

    def value_in(self, sections: Struct) -> Any:
        return attrgetter(self.setting)(sections)

    def set_in(self, sections: _Sections, name: str) -> _Sections:
        section, key = self.setting.split(".")
        return replace(sections, **{section: replace(getattr(sections, section), **{key: name})})

    def entry_points(self) -> dict[str, str]:
        """The `module:function` of each that is installed."""
        from importlib.metadata import entry_points  # Slow to import, and seldom needed.

        return {each.name: f"{each.module}:{each.attr}" for each in entry_points(group=self.group)}

    def names_code(self, value: object) -> bool:
        if not isinstance(value, str):
            return False
        word = value.partition(":")[0].strip().lower()
        if any(word == each.partition(":")[0] for each in self.built_in):
            return False
        return split(value) is not None or unpinned(value) in self.entry_points()

    def check(self, value: str) -> None:
        """For a `__post_init__`, whose ValueError msgspec reports."""
        if value not in self.built_in and not self.names_code(value):
            raise ValueError(f"{self.setting} must be {self.choices}, not {quoted(value)}")

    def spelled_out(self, name: str) -> str:
        """`name`, or what its entry point stands for."""
        name = unpinned(name)
        return name if split(name) else self.entry_points().get(name, name)

    def anchored(self, value: Any, folder: Path) -> Any:
        """`value`, with any file that it names looked for in `folder`."""
        if isinstance(value, str) and (file := file_of(value)) and self.names_code(value):
            # Unlike Path.expanduser, this leaves an unknown user's name alone.
            path = folder / os.path.expanduser(file)  # noqa: PTH111
            return f"{path}:{value.rpartition(':')[2]}"
        return value


DELAY_RULE = Kind(
    "delay rule",
    "mix.delays",
    "orbitmix.delay_rules",
    ("uniform", "centrality", "centrality-long", "latitude"),
)
PATH_STRATEGY = Kind(
    "path strategy",
    "paths.strategy",
    "orbitmix.path_strategies",
    ("shortest", "waypoint", "random", "walk", "chains"),
)
LINK_RULE = Kind(
    "link rule", "links.model", "orbitmix.link_rules", ("grid", "grid:3", "range:KM", "file:PATH")
)
MIXING_DISCIPLINE = Kind(
    "mixing discipline",
    "mix.strategy",
    "orbitmix.mixing_disciplines",
    ("exponential", "stop-and-go", "rounds"),
)
SLOT_POLICY = Kind("slot policy", "traffic.policy", "orbitmix.slot_policies", ("poisson", "rounds"))
OBSERVER = Kind("observer", "lab.observer", "orbitmix.observers", ("true", "false"))
NETWORK_KINDS = DELAY_RULE, PATH_STRATEGY, LINK_RULE, MIXING_DISCIPLINE, SLOT_POLICY
SENDER_KINDS = PATH_STRATEGY, SLOT_POLICY
KINDS = *NETWORK_KINDS, OBSERVER


def anchored(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Settings that were read from a file in `folder`, with full paths to the code they name."""
    table = dict(table)
    for kind in KINDS:
        name, key = kind.setting.split(".")
        if isinstance(section := table.get(name), dict) and key in section:
            table[name] = section | {key: kind.anchored(section[key], folder.absolute())}
    return table
