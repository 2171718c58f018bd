"""Settings, the roster of a network's members, and each daemon's own configuration."""

from ._files import convert, make_settings, parse_assignments, read_toml, to_toml
from ._schema import MAX_SKEW_S, MIB, Fec, Limits, Mixing, Paths, Settings

__all__ = [
    "MAX_SKEW_S",
    "MIB",
    "Fec",
    "Limits",
    "Mixing",
    "Paths",
    "Settings",
    "convert",
    "make_settings",
    "parse_assignments",
    "read_toml",
    "to_toml",
]
