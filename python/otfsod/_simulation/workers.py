"""Where trials run: in this process, on the local cores, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from otfsod._checks import whole_number
from otfsod._cores import usable_cores

_MAX_WORKERS = 1024
_CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Workers:
    """`jobs_ahead` says how many jobs to keep submitted so that no worker waits."""

    executor: Executor
    jobs_ahead: Callable[[], int]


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
