"""A user's function once it is loaded, and the errors that name it."""

import math
import traceback
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbitmix.errors import InputError, quoted

from ._kinds import Kind
from ._names import shown

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from orbitmix.transport import Scheduler

_REPORTED_S = 30.0
FAILURES = "plugin_failures"
"""The counter of a daemon that goes on after a PluginError, and reports it as a problem."""


class PluginError(InputError):
    """A user's function cannot be loaded, has failed, or has returned nonsense."""


@dataclass(frozen=True)
class Plugin:
    kind: Kind
    name: str
    function: Callable[..., Any]
    file: str
    """Where it is written, as a traceback has it."""

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._guarded(self.function, *arguments, **named)

    def call(self, made: Any, method: str, *arguments: Any) -> Any:
        """Calls a method of an object that the user's function has made."""
        return self._guarded(methodcaller(method, *arguments), made)

    def _guarded(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except (Exception, SystemExit) as error:
            raise self.error(f"failed{explained(error, self.file)}") from error

    def numbers(self, result: object) -> "NDArray[Any] | None":
        """`result` as an array, if it is a number or a regular table of them."""
        import numpy as np  # Not at the top, since every command that reads settings loads this.

        try:
            array = np.asarray(list(result) if isinstance(result, Iterator | Set) else result)
        except ValueError:
            return None
        except Exception as error:  # A generator runs only now.
            raise self.error(f"failed{explained(error, self.file)}") from error
        return array if array.dtype.kind in "iuf" else None

    def nonsense(self, result: object, wanted: str) -> PluginError:
        import numpy as np

        what = " ".join(quoted(result).split())
        if isinstance(result, np.ndarray):
            what = f"an array of {result.dtype} with the shape {result.shape}"
        return self.error(f"returned {what}, but must return {wanted}")

    def error(self, problem: str) -> PluginError:
        return PluginError(f"the {self.kind.noun} {shown(self.name)} {problem}")


class Failures:
    """Counts a daemon's PluginErrors, and reports them until none has come for a while."""

    def __init__(self, scheduler: "Scheduler") -> None:
        self._scheduler = scheduler
        self._first, self._latest_s = "", -math.inf

    def note(self, error: PluginError) -> None:
        self._scheduler.counters[FAILURES] += 1
        if not self.problems():  # One line in the log, however the errors vary.
            self._first = str(error)
        self._latest_s = self._scheduler.now_s

    def problems(self) -> list[str]:
        return [self._first] if self._scheduler.now_s < self._latest_s + _REPORTED_S else []


def explained(error: BaseException, file: str) -> str:
    """The last line of `file` that led to `error`, and the error, to follow a verb."""
    frames = traceback.walk_tb(error.__traceback__)
    lines: list[int | None] = [line for frame, line in frames if frame.f_code.co_filename == file]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        file, lines, text = error.filename, [error.lineno], error.msg
    place = f" at line {lines[-1]} of {Path(file).name}" if lines else ""
    return f"{place}: {type(error).__name__}: {' '.join(text.split())}".removesuffix(": ")
