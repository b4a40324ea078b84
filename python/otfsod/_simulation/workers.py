"""Where trials run: in this process, on the local cores, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from otfsod._checks import whole_number
from otfsod._cores import usable_cores

_MAX_WORKERS = 1024
_CONNECT_TIMEOUT_S = 10
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_ALONE = "with one worker, it runs in this process"


@dataclass(frozen=True)
class Workers:
    """`jobs_ahead` says how many jobs to keep submitted so that no worker waits."""

    executor: Executor
    jobs_ahead: Callable[[], int]

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        if isinstance(self.executor, _ThisProcess):
            return self.executor.submit(function, *arguments)
        # Unlike pickle, it can send a lambda, or a function from a script or a notebook.
        import cloudpickle

        try:
            job = cloudpickle.dumps((function, arguments))
        except Exception as error:
            raise ValueError(f"your code cannot be sent to a worker ({error}); {_ALONE}") from error
        with _as_workers_start():
            return self.executor.submit(_run, job)


def _run(job: bytes) -> Any:
    try:
        function, arguments = pickle.loads(job)
    except Exception as error:
        raise ValueError(f"a worker cannot load your code ({error}); {_ALONE}") from error
    return function(*arguments)


@contextlib.contextmanager
def _as_workers_start() -> Iterator[None]:
    """A pool starts its processes as it is given jobs. Each would first run the user's script
    again, sweep and all, and then start a BLAS thread for every core."""
    main, unset = (
        sys.modules["__main__"],
        [name for name in _BLAS_THREADS if name not in os.environ],
    )
    sys.modules["__main__"] = types.ModuleType("__main__")
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


def open_workers(
    count: int | None = None, scheduler: str | None = None
) -> contextlib.AbstractContextManager[Workers]:
    """`count` local processes (by default one a core), or the cluster of a Dask scheduler."""
    if scheduler is not None:
        if count is not None:
            raise ValueError("give a number of local workers or a scheduler, not both")
        return _cluster(scheduler)
    count = whole_number("workers", usable_cores() if count is None else count, 1, _MAX_WORKERS)
    if count == 1:
        return contextlib.nullcontext(Workers(_ThisProcess(), lambda: 1))
    return _processes(count)


class _ThisProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*arguments, **options))
        return future


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Workers]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield Workers(pool, lambda: 2 * count)
    except BrokenProcessPool:
        raise OSError("a worker was killed; run the same command again to go on") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leaves Ctrl-C to the parent, and ends when it does: a killed parent cannot ask."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    with Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False) as client:
        if not client.nthreads():
            raise ValueError(f"the scheduler at {address} has no workers")
        yield Workers(
            client.get_executor(pure=False), lambda: 1 + 2 * sum(client.nthreads().values())
        )
