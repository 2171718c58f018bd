"""Where runs are done: in this process, in one process for each core, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, NamedTuple

from orbitmix.errors import InputError, OrbitmixError

MAX_WORKERS = 1024
_CONNECT_S = 10
_FIRST_WORKER_S = 60


class Workers(NamedTuple):
    executor: Executor
    ahead: int
    """How many runs to hand out before waiting for the first of them."""


def open_workers(count: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    return _on_dask(scheduler) if scheduler else _local(count or _cores())


def _cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class _Process(SpawnProcess):
    def start(self) -> None:
        """Python would run the caller's script again in the worker, which needs nothing of it."""
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


class _Pool(ProcessPoolExecutor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """A worker that this starts inherits the mask, and so is deaf to Ctrl-C as it loads."""
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return super().submit(fn, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _local(count: int) -> Iterator[Workers]:
    if count == 1:
        yield Workers(_InThisProcess(), 1)
        return
    pool = _Pool(count, _Context(), _follow_parent)
    try:
        yield Workers(pool, 4 * count)
    except BrokenProcessPool:
        raise OrbitmixError(
            "a worker died, perhaps for want of memory: run this again with fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leaves Ctrl-C to the parent, and ends with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _on_dask(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'orbitmix[dask]'") from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Failures come as one line.
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler takes tcp://HOST:PORT, not {address!r}: {error}") from None
    except OSError:
        raise OrbitmixError(f"no Dask scheduler answers at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise OrbitmixError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield Workers(client.get_executor(pure=False), 4 * sum(client.nthreads().values()))
        except (dask.KilledWorker, dask.CancelledError) as error:
            raise OrbitmixError(
                f"the Dask cluster lost a run; is orbitmix on every worker? {error}"
            ) from None
