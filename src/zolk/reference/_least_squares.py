"""The reference's entry point for residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._oracle.reader import ResidualReader
from zolk._problem.bounds import read_fit_bounds
from zolk._problem.misfit import read_misfit
from zolk._problem.options import Options
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.plan import make_plan
from zolk.reference._gauss_newton import gauss_newton
from zolk.reference._loss import Loss
from zolk.reference._psi import Psi
from zolk.reference._run import Run, Stop

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk._input.checks import Array
    from zolk.result import Result


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    loss: str = "linear",
    f_scale: float = 1.0,
    bounds: Any = None,
    prox: Any = None,
    tol: float = 1e-6,
    max_evals: float | None = None,
    callback: Callable[[Result], object] | None = None,
) -> Result:
    """Minimise half the sum of the squared residuals ``fun(x)``, plus ``psi(x)``, in plain numpy.

    It takes the first steps of `zolk.least_squares`, for smooth residuals with exact values and a
    few variables. It makes no check of its model before a success, never turns to a more careful
    method, and reports no residuals, Jacobian or covariance.

    Parameters
    ----------
    fun : callable
        A Python function with finite residuals.
    x0, args, loss, f_scale, bounds, prox, tol, max_evals, callback
        As for `zolk.least_squares`.

    Returns
    -------
    Result
        The best point, F there, and why the run ended.
    """
    read_misfit(1, loss, f_scale)
    bounds = read_fit_bounds(bounds, x0)
    options = Options(tol=tol, bounds=bounds, prox=prox, max_evals=max_evals)
    problem = read_problem(x0, options)
    psi = Psi(problem.penalty)
    rule = Loss(loss, f_scale)
    read = ResidualReader(None)
    extra = args if isinstance(args, tuple) else (args,)
    last: list[Array] = []

    def f(_: object, rows: Array) -> list[float]:
        last[:] = [read(fun(rows[0].reshape(problem.x0.shape).copy(), *extra)).flatten()]
        return [rule(last[0])]

    plan = make_plan(problem, len(psi.free), psi.modulus)
    run = Run(f, problem, psi, plan, Limits(problem, options), read_seed(0))
    run.callback = callback
    try:
        return run.result(gauss_newton(run, rule, last.pop))
    except Stop as stop:
        return run.result(stop.args[0])
