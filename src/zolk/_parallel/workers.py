"""The forms that `workers` may take. Only pools that zolk opens are closed."""

from __future__ import annotations

import contextlib
import numbers
import os
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import Pool
from typing import TYPE_CHECKING, Any

from zolk._extras import require
from zolk._parallel.dispatch import ExecutorDispatch, MapDispatch
from zolk._parallel.parcel import Parcel, start_worker
from zolk._parallel.pool import PoolExecutor
from zolk._system.host import cores

if TYPE_CHECKING:
    from zolk._oracle.values import Submit
    from zolk._parallel.parcel import Work

_ANY_WIDTH = 1024  # for an executor that does not tell its size, so that it is never kept waiting


def open_workers(
    workers: Any, objective: Work, deadline: float, stack: contextlib.ExitStack
) -> Submit | None:
    """Return how to evaluate on `workers`, or None for here. `stack` takes what must be closed."""
    if count := read_count(workers):
        return _open_own(count, objective, stack)
    dispatch = _open_given(_owner_of_map(workers), objective, stack)
    if dispatch is not None:
        stack.callback(dispatch.cancel)
        return dispatch
    if callable(workers):
        return MapDispatch(workers, Parcel(objective), cores(), deadline)
    raise TypeError(
        "workers must be a number, a map-like callable, an executor, a pool or a Dask client, "
        f"got {workers!r}"
    )


def read_count(workers: Any) -> int:
    """Return how many workers a number stands for, or 0 if `workers` is something else."""
    if not isinstance(workers, numbers.Integral) or isinstance(workers, bool):
        return 0
    if (count := cores() if workers == -1 else int(workers)) < 1:
        raise ValueError(f"workers must be a positive number or -1, got {workers}")
    return count


def _owner_of_map(workers: Any) -> Any:
    """A standard `map` blocks, and its owner offers a wait that can end."""
    standard = (Executor.map, ProcessPoolExecutor.map, Pool.map, Pool.imap, Pool.imap_unordered)
    return workers.__self__ if getattr(workers, "__func__", None) in standard else workers


def _open_given(
    workers: Any, objective: Work, stack: contextlib.ExitStack
) -> ExecutorDispatch | None:
    if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):  # a Dask client
        executor = workers.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        return _open_dask(executor, workers, objective)
    if type(workers).__module__ == "distributed.cfexecutor":
        return _open_dask(workers, workers._client, objective)
    is_standard = isinstance(workers, (Pool, ProcessPoolExecutor))
    parcel = Parcel(objective, (), is_standard and bool(getattr(workers, "_initializer", None)))
    if isinstance(workers, Pool):
        pool = PoolExecutor(workers)
        return ExecutorDispatch(pool, parcel, lambda: pool.width, pool.check)
    if hasattr(workers, "submit"):
        width = getattr(workers, "_max_workers", None) or _ANY_WIDTH
        return ExecutorDispatch(workers, parcel, lambda: width)
    return None


def _open_dask(executor: Any, client: Any, objective: Work) -> ExecutorDispatch:
    def check() -> None:
        if client.status in ("closing", "closed"):
            raise BrokenExecutor("workers: the Dask client was closed")

    futures_of = require("distributed", "a Dask client", "dask").futures_of
    parcel = Parcel(objective, [k for k, value in enumerate(objective.args) if futures_of(value)])
    return ExecutorDispatch(
        executor, parcel, lambda: max(1, sum(client.nthreads().values())), check
    )


def _open_own(count: int, objective: Work, stack: contextlib.ExitStack) -> Submit | None:
    if count == 1:
        return None
    parcel = Parcel(objective)
    dispatch = ExecutorDispatch(_own_pool(count, parcel, stack), parcel, lambda: count)
    stack.callback(dispatch.cancel)
    # A lone point gains nothing from the trip to a worker on this same machine.
    return lambda rows, sample: (
        dispatch(rows, sample) if len(rows) > 1 else iter([objective(sample, rows)])
    )


def _own_pool(count: int, parcel: Parcel, stack: contextlib.ExitStack) -> Any:
    if parcel.objective.compiled is not None:
        return stack.enter_context(ThreadPoolExecutor(count))
    parcel.note_refusal(knows_names=False)  # These processes do not import the main module.
    # Without a cap, each worker's BLAS would start a thread for every core.
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    threads = {name: os.environ.get(name, str(max(1, cores() // count))) for name in names}
    pool = require("loky", "workers=<number>", "parallel").ProcessPoolExecutor(
        count,
        initializer=start_worker,
        initargs=(parcel.token, parcel.code, os.getpid()),
        env=threads,
    )
    stack.callback(pool.shutdown, kill_workers=True)
    pool.submit(int)  # The processes start now, while x0 is being evaluated.
    return pool
