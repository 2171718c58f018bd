"""The lab from Python. Commands import this package too, so the model is imported only on use."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

Table = list[dict[str, Any]]
_Folder = str | os.PathLike[str]


def run(
    settings: Mapping[str, Any] | None = None,
    *,
    runs: int = 5,
    workers: int | None = None,
    scheduler: str | None = None,
    out: _Folder | None = None,
) -> Table:
    """Simulates one scenario, and gives a row for each run: its number, `run`, and its measures.

    `settings` go by their full names, as in `{"mix.delay_s": 0.5}`, and text means what it does
    after `--set`. One that can name a function also takes the function itself. Runs are shared
    among `workers` processes, by default one for each core, or go to the Dask cluster at
    `scheduler`. With a folder `out`, finished runs are kept there and not done again.
    `pandas.DataFrame` takes the result as it is.
    """
    from ._tables import Options, table_of_runs

    return table_of_runs(settings, Options(runs, workers, scheduler, out))


def sweep(
    vary: Mapping[str, Iterable[Any]] | str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    runs: int = 5,
    workers: int | None = None,
    scheduler: str | None = None,
    out: _Folder | None = None,
) -> Table:
    """Simulates every combination of the values in `vary`, or the sweep in that TOML file.

    Gives a row for each: the varied settings, `runs`, `run_s`, and each measure's mean with, as
    `NAME_ci95`, half the width of its 95% interval. The other arguments are those of `run`.
    """
    from ._tables import Options, table_of_sweep

    return table_of_sweep(vary, settings, Options(runs, workers, scheduler, out))
