"""Where tasks run: in this process, on the other cores, or on a Dask cluster."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from attitude_estimation import __version__
from attitude_estimation.errors import InputError
from attitude_estimation.memory import loading

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED = 4  # tasks for each worker, so that none waits while results are taken in order
_CONNECTION_TIMEOUT, _WORKER_TIMEOUT = 10, 60  # s
_OPENBLAS_NAMES = ("scipy_openblas_{}64_", "scipy_openblas_{}", "openblas_{}64_", "openblas_{}")

_task: Callable[[Any], Any]  # of a worker: given once, as its settings are slow to copy and compare


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_cores(
    task: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Generator[Result, None, None]:
    """The results of a task, in the order of the items."""
    items = iter(items)
    with _one_blas_thread():
        # The first task compiles or loads the kernels here, once. Forked workers inherit them.
        with loading():
            first = [task(item) for item in islice(items, 1)]
        yield from first
        if jobs <= 1:
            yield from map(task, items)
        else:
            with _pool(jobs, task) as pool:
                yield from _in_order(lambda item: pool.submit(_run_task, item), items, jobs)


def on_cluster(
    task: Callable[[Item], Result], items: Iterable[Item], address: str
) -> Generator[Result, None, None]:
    """The same, from the workers of a Dask scheduler."""
    import asyncio

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'.") from error
    try:
        client = Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}).") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except (TimeoutError, asyncio.TimeoutError) as error:  # one class from Python 3.11
            raise InputError(f"--scheduler {address}: the cluster has no workers.") from error
        # A lambda is sent whole, so it also runs where this package is missing.
        found = client.run(lambda: __import__("attitude_estimation").__version__, on_error="return")
        for worker, version in found.items():
            if version != __version__:
                raise InputError(
                    f"Dask worker {worker} needs attitude_estimation {__version__}, not: {version}."
                )
        threads = sum(client.nthreads().values())
        yield from _in_order(lambda item: client.submit(task, item, pure=False), items, threads)


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], workers: int) -> Iterator[Any]:
    pending: deque[Any] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) >= _QUEUED * workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@contextmanager
def _pool(jobs: int, task: Callable[[Any], Any]) -> Iterator[ProcessPoolExecutor]:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (task,))
    try:
        yield pool
    except BaseException as error:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        # The pool would wait for the rest of a half-sent result while its pipe has any writer.
        pool._result_queue._writer.close()  # type: ignore[attr-defined]
        if isinstance(error, BrokenProcessPool):
            raise InputError(
                "A worker was killed, perhaps for lack of memory. "
                "The same command goes on from here; fewer --jobs need less memory."
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _run_task(item: Any) -> Any:
    return _task(item)


def _start_worker(task: Callable[[Any], Any]) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # a collection would copy every page shared with the parent
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """OpenBLAS would start a thread for each core in each worker, and they spin while idle."""
    library = ctypes.CDLL(np.linalg._umath_linalg.__file__)  # type: ignore[attr-defined]
    for name in _OPENBLAS_NAMES:
        if set_threads := getattr(library, name.format("set_num_threads"), None):
            before = getattr(library, name.format("get_num_threads"))()
            set_threads(1)
            try:
                yield
            finally:
                set_threads(before)
            return
    yield
