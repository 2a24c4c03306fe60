"""The forms that `workers` may take. Only pools that zolk opens are closed."""

from __future__ import annotations

import contextlib
import numbers
import os
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from zolk._extras import require
from zolk._oracle.oracle import BatchOracle, Oracle
from zolk._parallel.dispatch import ExecutorDispatch, MapDispatch
from zolk._parallel.parcel import Parcel, start_worker

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._oracle.objective import Objective


def open_workers(workers: Any, objective: Objective, stack: contextlib.ExitStack) -> Oracle:
    """Return the oracle for `workers`. `stack` takes what has to be closed."""
    parcel = Parcel(objective)
    if isinstance(workers, numbers.Integral) and not isinstance(workers, bool):
        count = _cores() if workers == -1 else int(workers)
        if count < 1:
            raise ValueError(f"workers must be a positive number or -1, got {workers}")
        if count == 1:
            return objective.oracle()
        spread = _spread(_own_pool(count, parcel, stack), parcel, lambda: count, stack)
        # A lone point gains nothing from the trip to a worker on this same machine.
        return BatchOracle(lambda rows: spread(rows) if len(rows) > 1 else iter([objective(rows)]))
    if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):  # a Dask client
        executor = workers.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        return BatchOracle(
            _spread(executor, parcel, lambda: max(1, sum(workers.nthreads().values())), stack)
        )
    if hasattr(workers, "submit"):
        width = getattr(workers, "_max_workers", None) or 1024
        return BatchOracle(_spread(workers, parcel, lambda: width, stack))
    if callable(workers):
        return BatchOracle(MapDispatch(workers, parcel, _cores()))
    raise TypeError(
        "workers must be a number, a map-like callable, an executor or a Dask client, "
        f"got {workers!r}"
    )


def _spread(
    executor: Any, parcel: Parcel, width: Callable[[], int], stack: contextlib.ExitStack
) -> ExecutorDispatch:
    dispatch = ExecutorDispatch(executor, parcel, width)
    stack.callback(dispatch.cancel)
    return dispatch


def _own_pool(count: int, parcel: Parcel, stack: contextlib.ExitStack) -> Any:
    if parcel.objective.compiled is not None:
        return stack.enter_context(ThreadPoolExecutor(count))
    # Without a cap, each worker's BLAS would start a thread for every core.
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    threads = {name: os.environ.get(name, str(max(1, _cores() // count))) for name in names}
    pool = require("loky", "workers=<number>", "parallel").ProcessPoolExecutor(
        count,
        initializer=start_worker,
        initargs=(parcel.token, parcel.payload, os.getpid()),
        env=threads,
    )
    stack.callback(pool.shutdown, kill_workers=True)
    pool.submit(int)  # The processes start now, while x0 is being evaluated.
    return pool


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
