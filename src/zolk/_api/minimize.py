"""The main entry point."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

from zolk._oracle.objective import Objective
from zolk._oracle.oracle import BatchOracle
from zolk._problem import checks
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.progress import Progress
from zolk._run.run import Run, Watcher

if TYPE_CHECKING:
    import os
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk._checkpoint.fingerprint import Fingerprint
    from zolk._oracle.values import Submit
    from zolk.methods import Method
    from zolk.result import Result


def minimize(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    *,
    method: Method | str = "quasi-newton",
    bounds: Any = None,
    prox: Any = None,
    tol: float = 1e-6,
    target: float | None = None,
    max_evals: float | None = None,
    max_iter: float | None = None,
    max_time: float | None = None,
    noise: float | None = None,
    max_step: ArrayLike | None = None,
    n_samples: int | None = None,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    trace: bool = False,
    progress: bool = False,
    batched: bool = False,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Minimise ``F(x) = fun(x) + psi(x)`` from values of `fun` alone.

    Parameters
    ----------
    fun : callable or C function
        The black box, ``fun(x, *args) -> float``. A C function has the signature
        ``double f(int n, const double *x, void *data)``, and runs without the GIL. NaN or
        inf away from `x0` makes the solver back off.
    x0 : array_like
        The start, of any shape. It is projected on the feasible set first.
    args : tuple, optional
        More arguments for `fun`. For a C function, one array or pointer to pass as `data`.
    method : str or settings, default "quasi-newton"
        A `QuasiNewton`, `CMAES`, `Katyusha`, `SVRG` or `ProjectedGradient`, or for its defaults
        ``"quasi-newton"``, ``"cma-es"``, ``"katyusha"``, ``"svrg"`` or ``"projected-gradient"``.
        The default turns to CMA-ES by itself if `fun` has kinks, jumps or walls.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, optional
        One ``(lower, upper)`` for all variables or one for each, with None for no limit.
        `fun` is never called outside them.
    prox : term, optional
        psi: a `zolk.prox` term, a sum of terms, or any object with ``prox(x, step)`` and
        ``__call__(x)``.
    tol : float, default 1e-6
        The relative optimality at which to stop; about the square root of the share of the
        decrease of F that is left. 0 runs to a limit, or until no progress is possible.
    target : float, optional
        Stop once F is at or below this.
    max_evals, max_iter, max_time : number, optional
        Limits on points evaluated, iterations and seconds. With none of the three, the
        budget is ``3000 * (d + 1) + 20000`` evaluations.
    noise : float, optional
        The standard deviation of the noise in `fun`. By default it is measured.
    max_step : float or array_like, optional
        One number, or one for each variable. No point that `fun` gets is farther than this from
        the current iterate, in that variable. It needs a method that tunes itself.
    n_samples : int, optional
        Says that f is the mean of this many terms. Then ``fun(x, index, *args)`` returns the mean
        of those in `index`, a sorted integer array without repeats, and most of the work is done
        on samples of them.
    rng : optional
        Whatever `numpy.random.default_rng` takes.
    callback : callable, optional
        Gets a `Result` at each new iterate. `StopIteration` ends the run.
    trace : bool, default False
        Whether to keep the course of the run in ``result.trace``.
    progress : bool, default False
        Whether to show a progress bar. Needs tqdm.
    batched : bool, default False
        Whether `fun` takes points as rows, shape ``(n, *x0.shape)``, and returns n values.
    workers : int, map-like callable, executor, pool or Dask client, optional
        Where to evaluate in parallel. A number counts processes, or threads for a C
        function; -1 means all cores.
    checkpoint : path, optional
        A file to save the run in as it goes. If it exists, the run resumes from it, after
        checking `fun` at its best point. `nfev` and `max_evals` leave that check out.

    Returns
    -------
    Result
        The best point, F there, and why the run ended.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before `fun` is called. Any exception during the run, Ctrl-C
        included, comes out unchanged, with the best `Result` so far as its ``zolk_result``.

    Examples
    --------
    >>> import zolk
    >>> def f(x):
    ...     return (x[0] - 2) ** 2 + (x[1] - 0.01) ** 2
    >>> zolk.minimize(f, [0.5, 0.5], bounds=(-1, 1), prox=zolk.prox.L1(0.1)).x
    array([1., 0.])
    """
    problem = read_problem(x0, method, bounds, prox, tol, noise, max_step, n_samples)
    limits = Limits(problem, target, max_evals, max_iter, max_time)
    objective = Objective(fun, args, problem.x0.shape, batched, problem.n_samples)
    progress = checks.flag(progress, "progress")
    fingerprint = None
    if checkpoint is not None:
        from zolk._checkpoint.fingerprint import Fingerprint

        fingerprint = Fingerprint(objective.args, problem.penalty.operator)  # before either is used
    run = Run(problem, limits, read_seed(rng), callback, trace)
    if workers is None:
        return _solve(run, objective, None, checkpoint, fingerprint, progress)
    from zolk._parallel.workers import open_workers

    with contextlib.ExitStack() as stack:
        submit = open_workers(workers, objective, limits.deadline, stack)
        return _solve(run, objective, submit, checkpoint, fingerprint, progress)


def _solve(
    run: Run,
    objective: Objective,
    submit: Submit | None,
    checkpoint: Any,
    fingerprint: Fingerprint | None,
    progress: bool,
) -> Result:
    run.connect(objective.oracle() if submit is None else BatchOracle(submit))
    watchers: list[Watcher] = []
    if fingerprint is not None:
        from zolk._checkpoint.checkpoint import Checkpoint

        watchers.append(Checkpoint(run, checkpoint, fingerprint, submit or objective.submit))
    if progress:
        watchers.append(Progress(run))
    run.advance(watchers)
    return run.result(run.status)
