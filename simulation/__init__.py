"""The daemons' own cores on a virtual clock and an in-memory network, with labelled traces.

See docs/guides/simulate.md.
Only this package holds stand-ins for cryptography, and seeded keys.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from orbitmix.errors import InputError, OrbitmixError

from ._summary import Summary
from ._tables import read_table
from ._workload import Pairs

if TYPE_CHECKING:
    from ._runs import simulate
    from ._simulation import Simulation

__all__ = [
    "InputError",
    "OrbitmixError",
    "Pairs",
    "Simulation",
    "Summary",
    "read_table",
    "simulate",
]

logging.getLogger("orbitmix").addHandler(logging.NullHandler())  # Alarms go in the summary.
_ON_USE = {"Simulation": "._simulation", "simulate": "._runs"}


def __getattr__(name: str) -> Any:
    """These two load every daemon, which `orbitmix --help` need not wait for."""
    if name not in _ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ON_USE[name], __name__), name)
