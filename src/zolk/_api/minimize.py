"""The main entry point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from zolk._api.solve import solve
from zolk._oracle.objective import Objective
from zolk._problem.options import Options
from zolk._problem.problem import read_problem

if TYPE_CHECKING:
    import os
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk.methods import Method
    from zolk.result import Result


def minimize(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    *,
    method: Method | str | None = None,
    bounds: Any = None,
    prox: Any = None,
    constraints: Any = None,
    tol: float = 1e-6,
    target: float | None = None,
    max_evals: float | None = None,
    max_iter: float | None = None,
    max_time: float | None = None,
    noise: float | None = None,
    max_step: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    n_samples: int | None = None,
    seeded: bool = False,
    covariance: bool | Literal["absolute"] = False,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    trace: bool = False,
    progress: bool = False,
    batched: bool | int = False,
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
    method : str or settings, optional
        A `QuasiNewton`, `Subspace`, `CMAES`, `Katyusha`, `SVRG` or `ProjectedGradient`, or for its
        defaults ``"quasi-newton"``, ``"subspace"``, ``"cma-es"``, ``"katyusha"``, ``"svrg"`` or
        ``"projected-gradient"``. The default is the quasi-Newton method, which turns to CMA-ES if
        `fun` has kinks, jumps, walls or loud noise. It is the subspace method if `fun` is `seeded`,
        or if d is at least 100 and either `fun` is randomly noisy or `max_evals` is at most
        ``5 * (d + 1)``.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, optional
        One ``(lower, upper)`` for all variables or one for each, with None for no limit.
        `fun` is never called outside them.
    prox : term, optional
        psi: a `zolk.prox` term, a sum of terms, or any object with ``prox(x, step)`` and
        ``__call__(x)``.
    constraints : constraint or sequence of constraints, optional
        Each is a `Constraint`, or SciPy's `NonlinearConstraint`, `LinearConstraint` or dict.
        `x0` need not meet them. Nonlinear ones must be smooth, and need the default method.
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
    scale : float or array_like, optional
        One number, or one for each variable: a move that would matter. It replaces the first
        guess, which is the magnitude of x. It is rarely needed, since zolk corrects a wrong guess.
    n_samples : int, optional
        Says that f is the mean of this many terms. Then ``fun(x, index, *args)`` returns the mean
        of those in `index`, a sorted integer array without repeats, and most of the work is done
        on samples of them.
    seeded : bool, default False
        Says that f is the mean of a random function, ``fun(x, seed, *args)``. The seed is an int
        below ``2**32``, and equal seeds must give equal random numbers, such as the same minibatch.
        ``result.fun`` is then a mean over fresh seeds.
    covariance : bool, default False
        Whether to measure ``result.covariance`` and ``result.standard_errors`` after a success,
        reading `fun` as a negative log-likelihood, or with `n_samples` as the mean of its terms.
        That takes about ``2 * d**2`` evaluations, which count against `max_evals`.
    rng : optional
        Whatever `numpy.random.default_rng` takes.
    callback : callable, optional
        Gets a `Result` at each new iterate. `StopIteration` ends the run.
    trace : bool, default False
        Whether to keep the course of the run in ``result.trace``.
    progress : bool, default False
        Whether to show a progress bar. Needs tqdm.
    batched : bool or int, default False
        Whether `fun` takes points as rows, shape ``(n, *x0.shape)``, and returns n values. An int
        above 1 is the most rows that one call may get.
    workers : int, map-like callable, executor, pool or Dask client, optional
        Where to evaluate in parallel. A number counts processes, or threads for a C
        function; -1 means all cores. Processes whose `fun` differs from this one's are refused.
    checkpoint : path, optional
        A file to save the run in as it goes. If it exists, the run resumes from it, after
        checking `fun` at two points. `nfev` and `max_evals` leave that check out.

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
    options = Options(
        tol=tol,
        method=method,
        bounds=bounds,
        prox=prox,
        constraints=constraints,
        noise=noise,
        max_step=max_step,
        scale=scale,
        n_samples=n_samples,
        seeded=seeded,
        covariance=covariance,
        target=target,
        max_evals=max_evals,
        max_iter=max_iter,
        max_time=max_time,
        rng=rng,
        callback=callback,
        trace=trace,
        progress=progress,
        workers=workers,
        checkpoint=checkpoint,
    )
    problem = read_problem(x0, options)
    objective = Objective(fun, args, problem.x0.shape, batched, problem.n_samples, problem.seeded)
    return solve(problem, objective, options)
