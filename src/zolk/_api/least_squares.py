"""The entry point for residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from zolk._api.solve import solve
from zolk._oracle.objective import Objective
from zolk._oracle.reader import ResidualReader
from zolk._problem.bounds import read_fit_bounds
from zolk._problem.misfit import read_misfit
from zolk._problem.options import Options
from zolk._problem.problem import read_problem

if TYPE_CHECKING:
    import os
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk.result import Result


def least_squares(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    *,
    loss: str = "linear",
    f_scale: float = 1.0,
    n_residuals: int | None = None,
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
    covariance: bool | Literal["absolute"] = False,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    trace: bool = False,
    progress: bool = False,
    batched: bool | int = False,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Minimise half the sum of the squared residuals ``fun(x)``, plus ``psi(x)``.

    Parameters
    ----------
    fun : callable or C function
        ``fun(x, *args)`` returns real residuals, of any shape that stays the same. There may be
        fewer than variables. A C function has the signature
        ``void fun(int n, const double *x, int m, double *out, void *data)``. NaN or inf away
        from `x0` makes the solver back off.
    x0, args
        As for `minimize`.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"}, default "linear"
        As in `scipy.optimize.least_squares`. Each gives outliers less weight than the one before.
    f_scale : float, default 1.0
        The size above which `loss` treats a residual as an outlier.
    n_residuals : int, optional
        How many residuals there are. Only a C function needs it.
    bounds : pair, list of tuples or scipy.optimize.Bounds, optional
        As for `minimize`, so it holds one pair for each variable, unlike SciPy's. What could be
        read in either order, as with two variables, is refused unless it is a list of tuples.
    prox, constraints, tol, target, max_evals, max_iter, max_time, max_step, scale
        As for `minimize`.
    noise : float, optional
        The standard deviation of the noise in f, which is half the sum of the losses, from one
        call to the next. It is not the scatter of the data. By default it is measured.
    covariance : bool or "absolute", default False
        Whether to measure ``result.covariance`` and ``result.standard_errors`` after a success. It
        is ``s**2 * inv(J.T @ J)``, where s is the scatter of the residuals. If they are already
        divided by their known errors, ``"absolute"`` leaves s out. It comes from the last
        Jacobian, or if that is not accurate enough takes about ``4 * d`` more evaluations.
    rng, callback, trace, progress, workers, checkpoint
        As for `minimize`.
    batched : bool or int, default False
        Whether `fun` takes points as rows, and returns the residuals of each as a row.

    Returns
    -------
    Result
        As for `minimize`, with the `residuals` and their `jacobian` at `x`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, and for residuals that are complex, change their shape or are not
        finite at `x0`. An exception during the run has the best `Result` so far as its
        ``zolk_result``.

    See Also
    --------
    curve_fit : Fits a model to data with this function.

    Examples
    --------
    >>> import numpy as np, zolk
    >>> t, y = np.arange(5.0), np.array([3.0, 1.9, 1.1, 0.7, 0.4])
    >>> fit = zolk.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1], covariance=True)
    >>> fit.x.round(2), fit.standard_errors.round(2)
    (array([3.02, 0.49]), array([0.04, 0.01]))
    """
    misfit = read_misfit(1 if n_residuals is None else n_residuals, loss, f_scale)
    options = Options(
        tol=tol,
        bounds=read_fit_bounds(bounds, x0),
        prox=prox,
        constraints=constraints,
        noise=noise,
        max_step=max_step,
        scale=scale,
        misfit=misfit,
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
    reader = ResidualReader(None if misfit is None or n_residuals is None else misfit.size)
    objective = Objective(fun, args, problem.x0.shape, batched, reader=reader)
    return solve(problem, objective, options)
