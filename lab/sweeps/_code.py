"""Users' functions in a sweep: one version of each throughout, which travels with every run."""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec.structs import replace

from orbitmix.plugins import KINDS, OBSERVER, Kind, Pinned, load, pin, receive

from ..model import Scenario


class Versions:
    """Reads each function once, so that an edit during a sweep does not mix two in one table."""

    def __init__(self) -> None:
        self._pinned: dict[tuple[Kind, str], Pinned] = {}

    def fixed(self, scenario: Scenario) -> Scenario:
        """`scenario`, with names that change whenever their code does, and so do its runs' keys."""
        for kind, name in _named_in(scenario):
            version = self._version(kind, name).name
            if kind is OBSERVER:
                scenario = kind.set_in(scenario, version)
            else:
                scenario = replace(scenario, settings=kind.set_in(scenario.settings, version))
        return scenario

    def code_of(self, scenario: Scenario) -> list[Pinned]:
        return [self._version(kind, name) for kind, name in _named_in(scenario)]

    def _version(self, kind: Kind, name: str) -> Pinned:
        if (kind, name) not in self._pinned:
            code = pin(kind, name)
            load(kind, code.name)  # One that cannot be loaded is refused before any run.
            self._pinned[kind, name] = self._pinned[kind, code.name] = code
        return self._pinned[kind, name]


def _named_in(scenario: Scenario) -> list[tuple[Kind, str]]:
    values = [(k, k.value_in(scenario if k is OBSERVER else scenario.settings)) for k in KINDS]
    return [(kind, value) for kind, value in values if kind.names_code(value)]


def with_code(code: Sequence[Pinned], work: Callable[..., Any], *arguments: Any) -> Any:
    """What a worker runs."""
    receive(code)
    return work(*arguments)
