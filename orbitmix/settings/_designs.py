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
_OF_POISSON_MIXING = {
    "paths": {"strategy", "length", "max_shunned"},
    "mix": {"strategy", "delays", "centrality_scale", "share", "min_buffer", "batch", "loop_rate"},
    "traffic": {"strict", "cover", "policy", "loop_share"},
}


def default_design(*tables: Mapping[str, Any]) -> tuple[str, str | None]:
    """Rounds, unless `tables` name a setting that belongs to another design: then also which."""
    for table in tables:
        for name, keys in _OF_POISSON_MIXING.items():
            section = table.get(name)
            for key, value in section.items() if isinstance(section, dict) else ():
                ours = DESIGNS["rounds"][name].get(key) == value
                if (key in keys and not ours) or (key == "mixes" and value in (1, "all")):
                    return "poisson", f"{name}.{key}"
    return "rounds", None


def design_of(settings: Settings) -> str:
    """The design that `settings` are nearest to."""
    return "rounds" if settings.in_rounds else "poisson" if settings.traffic.unlinkable else "paper"
