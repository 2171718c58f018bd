"""The simulator, the experiments that use it, and the PIR scenarios.

`run` and `sweep` are public, and docs/reference/library.md describes them.
"""

from orbitmix.errors import InputError, OrbitmixError

from ._library import run, sweep

__all__ = ["InputError", "OrbitmixError", "run", "sweep"]
