"""Whole runs, one for each seed."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from orbitmix.errors import InputError
from orbitmix.settings import Settings

from ._nodes import LINKS
from ._simulation import AnyPath, Simulation, Workload, check_is_new, settings_of
from ._summary import Summary
from ._tables import Format
from ._workload import Pairs, read_workload

_ONE_PAIR = Pairs()


def simulate(
    out: AnyPath,
    settings: Mapping[str, Any] | Settings | None = None,
    *,
    seconds: float = 60.0,
    workload: Workload = _ONE_PAIR,
    faults: AnyPath | None = None,
    seeds: Iterable[int] = (0,),
    users: Sequence[str] = ("alice", "bob"),
    providers: int | None = None,
    links: Sequence[str] = LINKS,
    format: Format = "csv",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Summary]:
    """Runs a workload and a scenario of faults, as `Simulation` would, once for each seed.

    The tables of one run go to `out`, and those of several to `out/seed-K`. Runs are shared among
    `workers` processes, by default one for each core, or go to the Dask cluster at `scheduler`,
    whose workers must see this working folder and `out`. `progress` hears what share is done.
    """
    seeds, chosen = list(seeds), settings_of(settings)
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("give at least one seed, and none twice")
    if not seconds >= 0:
        raise InputError(f"{seconds} is not a number of seconds")
    check_is_new(Path(out))
    if isinstance(workload, str | os.PathLike):
        workload = read_workload(workload, dict.fromkeys(users), chosen.limits.message_bytes)
    elif not isinstance(workload, Pairs) and (len(seeds) > 1 or scheduler):
        workload = list(workload)
    new = partial(
        Simulation, settings=chosen, users=users, providers=providers, links=links, format=format
    )
    run = partial(_run, Path.cwd(), new, workload, faults, seconds)
    folders = [Path(out, f"seed-{seed}") for seed in seeds] if seeds[1:] else [Path(out)]
    if len(seeds) == 1 and not scheduler:
        return [run(folders[0], seeds[0], progress)]
    summaries = []
    for summary in _spread(run, folders, seeds, workers, scheduler):
        summaries.append(summary)
        progress(len(summaries) / len(seeds))
    return summaries


def _spread(
    run: Callable[[Path, int], Summary],
    folders: list[Path],
    seeds: list[int],
    workers: int | None,
    scheduler: str | None,
) -> Iterator[Summary]:
    from orbitmix.lab.sweeps import open_workers  # Only now, since it loads the lab's model.

    with open_workers(workers, scheduler) as pool:
        yield from pool.executor.map(run, folders, seeds)


def _run(
    working_folder: Path,
    new: Callable[..., Simulation],
    workload: Workload,
    faults: AnyPath | None,
    seconds: float,
    out: Path,
    seed: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Summary:
    os.chdir(working_folder)  # For a Dask worker, since settings name files from there.
    with new(out, seed=seed) as simulation:
        try:
            simulation.play(workload)
            if faults:
                simulation.play_faults(faults)
        except InputError:  # Nothing has run, so nothing is left in the way of another try.
            simulation.close()
            for path in out.iterdir():
                path.unlink()
            raise
        while simulation.now_s < seconds:
            simulation.run(min(1.0, seconds - simulation.now_s))
            progress(simulation.now_s / seconds)
    return simulation.summary()
