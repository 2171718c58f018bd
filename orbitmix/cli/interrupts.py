"""Turns Ctrl-C into a KeyboardInterrupt that cannot get lost.

Python raises it wherever the program happens to be. A library may turn it into another exception,
and in a finalizer Python prints it and carries on.
"""

import signal
import sys
import threading
from typing import NoReturn

_AGAIN_S = 0.01

_interrupted = False


def was_interrupted() -> bool:
    """If so, any failure is taken for a consequence."""
    return _interrupted


def interrupt(*_: object) -> NoReturn:
    """A signal handler."""
    global _interrupted
    _interrupted = True
    raise KeyboardInterrupt


def unwind_on_interrupt() -> None:
    """From here on a command may have something to tidy. Python's own handler is left in place."""
    if signal.getsignal(signal.SIGINT) not in (signal.SIG_IGN, signal.default_int_handler):
        sys.unraisablehook = _raise_again
        signal.signal(signal.SIGINT, interrupt)


def end_on_interrupt() -> None:
    """From here on there is nothing left to tidy, and nobody to catch an exception."""
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) == interrupt:
            signal.signal(number, signal.SIG_DFL)


def _raise_again(unraisable: "sys.UnraisableHookArgs") -> None:
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        main_thread = threading.main_thread().ident
        again = threading.Timer(_AGAIN_S, signal.pthread_kill, (main_thread, signal.SIGINT))
        again.daemon = True
        again.start()
    elif not _interrupted:
        sys.__unraisablehook__(unraisable)
