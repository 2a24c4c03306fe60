"""The reference's entry point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._oracle.objective import Objective
from zolk._problem.options import Options
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.plan import make_plan, patience
from zolk.methods import CMAES, SVRG, Katyusha, QuasiNewton, Subspace
from zolk.reference import _algorithms
from zolk.reference._cma_es import cma_es
from zolk.reference._constants import constants
from zolk.reference._psi import Psi
from zolk.reference._quasi_newton import quasi_newton
from zolk.reference._run import Run, Stop
from zolk.reference._subspace import subspace

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk._problem.problem import Problem
    from zolk._run.plan import Plan
    from zolk.methods import Method
    from zolk.result import Result, Status

WITH_CONSTANTS = (
    "Katyusha(L=...) with mu_f or a strongly convex prox, SVRG(L=...) or ProjectedGradient(L=...)"
)


def minimize(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    *,
    method: Method | str,
    bounds: Any = None,
    prox: Any = None,
    tol: float = 1e-6,
    target: float | None = None,
    max_evals: float | None = None,
    max_iter: float | None = None,
    max_time: float | None = None,
    n_samples: int | None = None,
    seeded: bool = False,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    trace: bool = False,
) -> Result:
    """Minimise ``fun(x) + psi(x)`` in plain numpy.

    The quasi-Newton method here is for a smooth f with exact values, and a few dozen variables. It
    leaves out the compiled one's handling of noise and of values that fail, its search for
    difference intervals, its bands, its probes that follow equalities, and its samples of a finite
    sum. It makes no smoothness check, and never falls back on another method.

    CMA-ES here asks for the same points as the compiled one through its first run, if psi is at
    most bounds and there are at most 300 variables. It only projects its points, so a penalty sets
    no exact zeros, and its rules for stopping and restarting are simpler.

    The subspace method here asks for the same points as the compiled one, until that looks for a
    new interval or takes a step back. A psi that couples variables must give them all one size, as
    a start of equal values does. It leaves out noise and values that fail, and with seeds it runs
    to a limit.

    Parameters
    ----------
    fun : callable or C function
        It takes one point. Only the paper's methods allow for values that are not finite.
    method : "quasi-newton", "subspace", "cma-es" or settings
        A `Katyusha`, `SVRG` or `ProjectedGradient` must have its constants.
    x0, args, bounds, prox, tol, target, max_evals, max_iter, max_time, n_samples, rng
        As for `zolk.minimize`.
    seeded, callback, trace
        As for `zolk.minimize`.

    Returns
    -------
    Result
        The best point, F there, and why the run ended.
    """
    options = Options(
        tol=tol,
        method=method,
        bounds=bounds,
        prox=prox,
        n_samples=n_samples,
        seeded=seeded,
        target=target,
        max_evals=max_evals,
        max_iter=max_iter,
        max_time=max_time,
    )
    problem = read_problem(x0, options)
    psi = Psi(problem.penalty)
    plan = read_plan(problem, psi)
    if not (plan.M or isinstance(problem.method, QuasiNewton | Subspace | CMAES)):
        raise ValueError(
            "method must be 'quasi-newton', 'subspace', 'cma-es' or have its constants for the "
            "reference: " + WITH_CONSTANTS
        )
    objective = Objective(fun, args, problem.x0.shape, False, problem.n_samples, problem.seeded)
    run = Run(objective, problem, psi, plan, Limits(problem, options), read_seed(rng))
    run.callback = callback
    run.rows = [] if trace else None
    return run.result(finish(run))


def read_plan(problem: Problem, psi: Psi) -> Plan:
    """Check the method's settings as `zolk.minimize` does. Work out given constants anew."""
    plan = make_plan(problem, len(psi.free), psi.modulus)
    if isinstance(problem.method, QuasiNewton | Subspace | CMAES) or not plan.M:
        return plan
    return constants(problem.method, problem, psi)


def _open_with_subspace(run: Run) -> None:
    """Where f is exact, move the start to where the method has spent its patience."""
    for x, value in subspace(run, run.plan.batch):
        run.arrive(x, value - run.psi(x))
        if run.nfev > patience(run.problem) and not run.problem.seeded:
            run.start = x
            return


def finish(run: Run) -> Status:
    """Run the problem's method to its end."""
    method = run.problem.method
    plan = run.plan
    try:
        if isinstance(method, Subspace):
            _open_with_subspace(run)
        if isinstance(method, QuasiNewton | Subspace):
            return quasi_newton(run, plan.memory)
        if isinstance(method, CMAES):
            return cma_es(run, method)
        if isinstance(method, SVRG):
            _algorithms.svrg(run, plan)
        if not isinstance(method, Katyusha):
            _algorithms.projected_gradient(run, plan)
        if plan.length > 0:
            _algorithms.rolling_katyusha(run, plan)
        iterations = _algorithms.katyusha(run, plan)
        while True:
            next(iterations)
    except Stop as stop:
        status: Status = stop.args[0]
        return status
