"""Many runs over many settings, spread over processes, resumable, and summed up in rows."""

from ._file import read_sweep
from ._journal import Journal
from ._runner import Figures, Job, Request, Runner, Tally, in_order, setting_of
from ._sweep import (
    INTERVAL,
    Panel,
    Point,
    Row,
    Sweep,
    as_if_set,
    flatten,
    grid,
    nest,
    points_of,
    select,
)
from ._workers import MAX_WORKERS, open_workers
