"""Many independent problems of one kind."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._many.job import Job
from zolk._many.table import Table
from zolk._oracle.objective import Objective
from zolk._problem import checks
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.assemble import check_settings
from zolk._run.outcome import attach
from zolk._run.progress import open_bar

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from numpy.typing import ArrayLike

    from zolk._problem.checks import Array
    from zolk.methods import Method
    from zolk.result import Results


def minimize_many(
    fun: Any,
    x0: ArrayLike,
    data: Any = None,
    *,
    method: Method | str = "quasi-newton",
    bounds: Any = None,
    prox: Any = None,
    tol: float = 1e-6,
    max_evals: float | None = None,
    noise: float | None = None,
    max_step: ArrayLike | None = None,
    rng: Any = None,
    batched: bool = False,
    workers: Any = None,
    progress: bool = False,
) -> Results:
    """Solve ``len(x0)`` independent problems, such as one fit for each pixel.

    Problem i gets the answer of ``minimize(fun, x0[i], (data[i],), ...)``, without the cost of
    setting that up. If it fails, or cannot start, that is its own status.

    Parameters
    ----------
    fun : callable or C function
        ``fun(x, data[i]) -> float``, or ``fun(x)`` without `data`. A C function gets a pointer to
        that row, and runs without the GIL.
    x0 : array_like
        The starts, one in each row.
    data : array_like or sequence, optional
        One row for each problem. For a C function it is an array whose rows are each contiguous,
        and its dtype is left as it is.
    method, bounds, prox, tol, max_evals, noise, max_step, rng
        As for `minimize`. They hold for each problem alike.
    batched : bool, default False
        Whether ``fun(points, rows)`` takes points of many problems at once, each beside its row of
        `data`, and returns a value for each.
    workers : int, map-like callable, executor, pool or Dask client, optional
        Where to solve problems in parallel. A number counts threads for a C function, and otherwise
        processes; -1 means all cores.
    progress : bool, default False
        Whether to show a progress bar. Needs tqdm.

    Returns
    -------
    Results
        The outcomes, which depend on neither `workers` nor `batched`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before `fun` is called. Any exception during the run, Ctrl-C included,
        comes out unchanged, with the `Results` so far as its ``zolk_result``.

    Examples
    --------
    >>> import zolk
    >>> def f(x, centre):
    ...     return (x[0] - centre) ** 2
    >>> zolk.minimize_many(f, [[0.0], [0.0]], [0.5, 3.0], bounds=(-1, 1)).x.round(6)
    array([[0.5],
           [1. ]])
    """
    starts = _read_starts(x0)
    problem = read_problem(_first_finite(starts), method, bounds, prox, tol, noise, max_step)
    objective = Objective(fun, (), problem.x0.shape, batched, None)
    data = None if data is None else _read_data(data, len(starts), objective)
    job = Job(objective, problem, Limits(problem, None, max_evals, None, None), read_seed(rng))
    fixed, table = check_settings(problem), Table(starts)
    with _bar(len(starts), checks.flag(progress, "progress")) as report:
        try:
            if workers is None:
                job.solve(table, data, report)
            else:
                from zolk._many.spread import spread

                spread(job, table, data, workers, report)
        except BaseException as error:
            attach(error, lambda: table.results(problem.tol, fixed))
            raise
    return table.results(problem.tol, fixed)


def _read_starts(x0: Any) -> Array:
    """Return a new array. What is not finite in it, or is masked, fails only its own problem."""
    if isinstance(x0, np.ndarray) and hasattr(x0, "mask"):
        x0 = np.where(x0.mask, np.nan, np.asarray(x0))
    starts = checks.numbers_of(x0, "x0")
    if starts.ndim == 0:
        raise ValueError("x0 must have one row for each problem, got a single number")
    return starts


def _first_finite(starts: Array) -> Array:
    """Return a start with which to check the settings."""
    return next((x for x in starts if np.isfinite(x).all()), np.zeros(starts.shape[1:]))


def _read_data(data: Any, count: int, objective: Objective) -> Any:
    if not (isinstance(data, (list, tuple)) or np.ndim(data)):
        raise TypeError(f"data must have one row for each problem, got {type(data).__name__}")
    if len(data) != count:
        raise ValueError(f"data has {len(data)} rows, but x0 has {count}")
    if isinstance(data, (list, tuple)) and not objective.batched and objective.compiled is None:
        return np.fromiter(data, object, count)  # Its rows may be anything, and stay as they are.
    try:
        rows = np.asanyarray(data)
    except ValueError as error:
        raise ValueError(f"data must be an array, for a batched or a C function: {error}") from None
    if objective.compiled is not None:
        checks.require_unmasked(rows, "data")
        if rows.dtype.hasobject or not rows[:1].flags.c_contiguous:
            raise ValueError(
                "data for a C function must be an array of numbers whose rows are each "
                "contiguous; numpy.ascontiguousarray makes them so"
            )
        if objective.compiled.data:
            raise ValueError("data must be None, because fun already carries its data")
    return rows


@contextlib.contextmanager
def _bar(total: int, wanted: bool) -> Iterator[Callable[[int], None]]:
    if not wanted:
        yield lambda done: None
        return
    with open_bar(unit=" problems", total=total) as bar:
        yield bar.update
