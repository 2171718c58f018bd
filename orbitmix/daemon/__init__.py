"""What makes a daemon of a core: status, logs, metrics, signals and the trio loop."""

from ._core import Core, Tracer
from ._random import fork
from ._run import daemon_command
from ._timing import timing_for, why_interpreted
from ._writer import Writer
