"""Many runs over many settings, spread over processes, resumable, and summed up in rows."""

from ._file import read_sweep
from ._journal import Journal
from ._runner import Figures, Job, Request, Runner, Tally
from ._sweep import INTERVAL, Panel, Point, Row, Sweep, flatten, grid, select
from ._workers import open_workers
