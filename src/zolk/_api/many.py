"""Many independent problems of one kind."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from zolk._input import checks
from zolk._input.labels import Labels, axes_of
from zolk._many.data import read_data, split_data
from zolk._many.inputs import Inputs, read_boxes, split_boxes
from zolk._many.job import Job
from zolk._many.table import Table
from zolk._oracle.objective import Objective
from zolk._oracle.reader import ResidualReader
from zolk._problem.misfit import read_misfit
from zolk._problem.options import Options
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.assemble import check_settings
from zolk._run.outcome import attach
from zolk._run.plan import first_stage, settings_of
from zolk._run.progress import open_bar

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from numpy.typing import ArrayLike

    from zolk._input.checks import Array
    from zolk._problem.problem import Problem
    from zolk.methods import Method
    from zolk.prox import Box
    from zolk.result import Results

_MISUSES = (IndexError, TypeError, ValueError)  # of a single number as an array
_ONE_AXIS = (
    "x0 has one axis, so each entry would start a problem with one variable. For that, write "
    "x0[:, None]. For one start that serves all problems, write [x0]"
)


def minimize_many(
    fun: Any,
    x0: ArrayLike,
    data: Any = None,
    *,
    method: Method | str | None = None,
    bounds: Any = None,
    prox: Any = None,
    constraints: Any = None,
    tol: float = 1e-6,
    max_evals: float | None = None,
    noise: float | None = None,
    max_step: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    n_residuals: int | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    covariance: bool | Literal["absolute"] = False,
    rng: Any = None,
    batched: bool | int = False,
    workers: Any = None,
    progress: bool = False,
) -> Results:
    """Solve many independent problems, such as one fit for each pixel.

    Problem i gets the answer of ``minimize(fun, x0[i], (data[i],), ...)``, without the cost of
    setting that up. If it fails, or cannot start, that is its own status.

    Parameters
    ----------
    fun : callable or C function
        ``fun(x, data[i]) -> float``, or ``fun(x)`` without `data`. A C function gets a pointer to
        that row, and runs without the GIL.
    x0 : array_like
        The starts, one in each row. A single row serves all problems.
    data : array_like, sequence or tuple of arrays, optional
        One row for each problem. With a tuple of arrays, `fun` gets a row of each. It is never
        changed. For a C function it must be lists, float64 or records.
    method, bounds, prox, tol, max_evals, noise, max_step, scale, covariance, rng
        As for `minimize`. They hold for each problem alike, but a `prox.Box` may have a row of
        bounds for each.
    constraints : optional
        As for `minimize`. One that depends on `data` must have no `fun` of its own. One evaluation
        beforehand shows how many values each has.
    n_residuals : int, optional
        Says that `fun` gives this many residuals, as for `least_squares`. The fits then use a
        simpler model than that does, which takes less time and a few more evaluations.
    loss, f_scale
        With `n_residuals`, as for `least_squares`.
    batched : bool or int, default False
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
        comes out unchanged, with the `Results` so far as its ``zolk_result``, and with a note that
        says in which problem it happened.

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
    misfit = read_misfit(n_residuals, loss, f_scale, hurried=True, has_gaps=True)
    prox, boxes = split_boxes(prox, starts.shape[1:])
    options = Options(
        tol=tol,
        method=method,
        bounds=bounds,
        prox=prox,
        constraints=constraints,
        noise=noise,
        max_step=max_step,
        scale=scale,
        misfit=misfit,
        covariance=covariance,
        max_evals=max_evals,
    )
    problem = read_problem(_first_finite(starts), options)
    reader = None if misfit is None else ResidualReader(misfit.size)
    objective = Objective(fun, (), problem.x0.shape, batched, reader=reader)
    given = split_data(data)
    _require_one_order(problem, x0, given, boxes)
    arrays = read_data(given, objective)
    starts = _serve_all(starts, arrays, boxes)
    inputs = Inputs(arrays, read_boxes(boxes, starts.shape))
    if starts.ndim == 1 and len(starts) > 1 and _has_rows_like(inputs.data, starts):
        raise ValueError(f"x0 can be read in two ways. {_ONE_AXIS}")
    limits = Limits(problem, options)
    seed = read_seed(rng)
    plan = check_settings(problem)
    # A problem's own box may fix some variables, and so change its constants.
    settings = problem.method
    if not inputs.boxes:
        settings = settings_of(settings, plan, stage=first_stage(problem, limits))
    if problem.is_sequential:
        objective = _join(objective, problem, starts, inputs)
    job = Job(objective, problem, limits, seed)
    table = Table(starts, problem)
    with _bar(len(starts), checks.flag(progress, "progress")) as report:
        try:
            if workers is None:
                job.solve(table, inputs, report)
            else:
                from zolk._many.spread import spread

                spread(job, table, inputs, workers, report)
        except BaseException as error:
            is_first_call = isinstance(error, _MISUSES) and not table.nfev.any()
            if starts.ndim == 1 and is_first_call:
                raise ValueError(f"fun failed on a single number ({error}). {_ONE_AXIS}") from error
            attach(error, lambda: table.results(problem, plan.M > 0, settings))
            raise
    return table.results(problem, plan.M > 0, settings)


def _join(objective: Objective, problem: Problem, starts: Array, inputs: Inputs) -> Objective:
    """Return the objective with its constraints. The problem learns their sizes from a start."""
    from zolk._run.joint import Joint

    joint = Joint(objective, problem.constraints)
    if start := inputs.first_start(problem, starts):
        row, point = start
        problem.reshape(None, joint.sizes_at(point, inputs.arguments(row, joint.batched)))
    return joint


def _read_starts(x0: Any) -> Array:
    """Return a new array. What is not finite in it, or is masked, fails only its own problem."""
    starts = checks.numbers_of(x0, "x0")
    if starts.ndim == 0:
        raise ValueError("x0 must have one row for each problem, got a single number")
    return starts


def _require_one_order(problem: Problem, x0: Any, data: tuple[Any, ...], boxes: list[Box]) -> None:
    """The first axis of each lists the problems. The others list variables, or a row's entries."""
    problems = Labels()
    entries = Labels()
    for name, axes in [("x0", axes_of(x0)), *(pair for box in boxes for pair in box._labels)]:
        extra = max(0, len(axes) - problem.x0.ndim)
        problems.add(name, axes[:extra])
        problem.penalty.labels.add(name, axes[extra:])
    for k, axes in enumerate(map(axes_of, data)):
        name = f"data[{k}]" if len(data) > 1 else "data"
        problems.add(name, axes[:1])
        entries.add(name, axes[1:])


def _has_rows_like(data: tuple[Any, ...], x0: Array) -> bool:
    """Whether f would broadcast one number against a row, where the whole of x0 would fit it."""
    firsts = (rows[0] for rows in data)
    return any(isinstance(row, (list, tuple, np.ndarray)) and len(row) == len(x0) for row in firsts)


def _first_finite(starts: Array) -> Array:
    """Return a start with which to check the settings."""
    return next((x for x in starts if np.isfinite(x).all()), np.zeros(starts.shape[1:]))


def _serve_all(starts: Array, data: tuple[Any, ...], boxes: list[Box]) -> Array:
    """Return one start for each problem."""
    if data:
        count = len(data[0])
    else:
        sides = [side for box in boxes for side in (box.lower, box.upper)]
        count = max([len(starts), *(len(side) for side in sides if side.ndim == starts.ndim)])
    if len(starts) == count:
        return starts
    if len(starts) != 1:
        raise ValueError(
            f"{'data' if data else 'prox'} has {count} rows, but x0 has {len(starts)}; for one "
            "start that serves all problems, give x0 one row, as [x0]"
        )
    return np.repeat(starts, count, axis=0)


@contextlib.contextmanager
def _bar(total: int, wanted: bool) -> Iterator[Callable[[int], None]]:
    if not wanted:
        yield lambda done: None
        return
    with open_bar(unit=" problems", total=total) as bar:
        yield bar.update
