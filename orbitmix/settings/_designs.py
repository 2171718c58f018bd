"""The designs that `--design` names. Each is a few settings, which `init` writes out."""

from collections.abc import Mapping
from typing import Any

from ._files import Toml
from ._schema import Settings

DESIGNS: dict[str, Toml] = {
    "rounds": {
        "paths": {"strategy": "chains", "mixes": 4},
        "mix": {"strategy": "rounds"},
        "traffic": {"policy": "rounds"},
    },
    "paper": {
        "mix": {"delays": "centrality"},
        "traffic": {"strict": False},
        "fec": {"n": 2, "k": 1},
    },
    "poisson": {},  # Poisson mixing with strict traffic, as settings are when nothing is set.
}


def with_design(design: str | None, *tables: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """`tables`, after those of the design, which they override."""
    return [DESIGNS[design], *tables] if design else list(tables)


def design_of(settings: Settings) -> str:
    """The design that `settings` are nearest to."""
    return "rounds" if settings.in_rounds else "poisson" if settings.traffic.unlinkable else "paper"
