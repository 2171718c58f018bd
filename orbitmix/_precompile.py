"""`python -m orbitmix._precompile` compiles the daemons' kernels, which a first start else does."""

from importlib import import_module

from orbitmix.compiled import why_unavailable
from orbitmix.pir import Server

if __name__ == "__main__":
    Server(1)
    if not why_unavailable():
        for module in "mixing.unwrapping", "links._pump", "routes.compiled":
            import_module(f"orbitmix.{module}")
