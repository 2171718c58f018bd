"""`python -m orbitmix.compiled` compiles everything now, so that no daemon's first start has to."""

from . import load, pir, why_unavailable  # noqa: F401  Importing `pir` compiles it.

if not why_unavailable():
    load("mixnode")
    load("provider")
