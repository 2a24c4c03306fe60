"""zolk and its peers behind one signature: solve(problem, f, budget).

Each runs with its own stopping tests off, until the harness raises from `f`. A peer with no
prox gets the penalty added to `f`, except where a better way is known.
"""

import contextlib
import warnings

import numpy as np
from scipy import optimize

import zolk
from bench.helpers import problems

STEP = 1.5e-8  # SciPy's own, for forward differences


def whole(problem, f):
    return (lambda x: f(x) + problem.penalty(x)) if problem.l1 or problem.l2 else f


def box(problem):
    return np.full(problem.d, float(problem.lower)), np.full(problem.d, float(problem.upper))


def radius(problem):
    return min(0.5, (problem.upper - problem.lower) / 4)


def differences(problem, f, x, value):
    moved, probe, values = x + np.where(x + STEP > problem.upper, -STEP, STEP), x.copy(), []
    for i, (there, here) in enumerate(zip(moved.tolist(), x.tolist(), strict=True)):
        probe[i] = there
        values.append(f(probe))
        probe[i] = here
    return (np.array(values) - value) / (moved - x)


def zolk_with(method):
    def solve(problem, f, budget):
        options = {"prox": problem.term, "tol": 0, "max_evals": budget, "rng": 0}
        return zolk.minimize(f, problem.x0, method=method, **options).x

    return solve


def scipy_with(method, **options):
    def solve(problem, f, budget):
        bounds = optimize.Bounds(*box(problem)) if problem.lower > -np.inf else None
        extra = {"initial_tr_radius": radius(problem)} if method == "COBYQA" else {}
        return optimize.minimize(
            whole(problem, f), problem.x0, method=method, bounds=bounds, options=options | extra
        ).x

    return solve


def lbfgsb(problem, f, budget):
    """As it is usually called, with SciPy's own differences. Those cannot serve for L1."""
    if problem.l1:
        return lean_lbfgsb(problem, f, budget)
    options = {"ftol": 0, "gtol": 0, "maxfun": budget, "maxiter": budget, "maxcor": 30}
    return scipy_with("L-BFGS-B", **options)(problem, f, budget)


def lean_lbfgsb(problem, f, budget, tol=0):
    """With a hand-written loop for the differences. For L1 it splits the variables."""

    def smooth(x):
        value = f(x)
        gradient = differences(problem, f, x, value)
        return value + problem.l2 / 2 * (x @ x), gradient + problem.l2 * x

    return problems.solve_split(problem, smooth, tol)


def powell(problem, f, budget):
    """Its line search only nears a bound, so with bounds it has to be a fine one."""
    xtol = 1e-9 if problem.lower > -np.inf else 1e-4
    return scipy_with("Powell", ftol=0, xtol=xtol, maxfev=budget, maxiter=budget)(
        problem, f, budget
    )


def bobyqa(problem, f, budget):
    import nlopt

    F, solver = whole(problem, f), nlopt.opt(nlopt.LN_BOBYQA, problem.d)
    solver.set_min_objective(lambda x, _: F(x))
    solver.set_lower_bounds(box(problem)[0])
    solver.set_upper_bounds(box(problem)[1])
    solver.set_initial_step(radius(problem))
    solver.set_maxeval(budget)
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(problem.x0)


def cma_es(problem, f, budget):
    """Under noise its answer is the mean of its distribution, not its luckiest sample."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {"verbose": -9, "seed": 1, "tolfun": 0, "tolx": 0, "tolfunhist": 0}
    if problem.lower > -np.inf:
        options["bounds"] = [problem.lower, problem.upper if problem.upper < np.inf else None]
    F, search = whole(problem, f), cma.CMAEvolutionStrategy(problem.x0, radius(problem), options)
    while search.countevals + search.popsize <= budget and not search.stop():
        points = search.ask()
        search.tell(points, [F(x) for x in points])
    return search.result.xfavorite


def fista(problem, f, budget):
    """Accelerated proximal gradient steps, with backtracking and a restart when F rises."""
    x = y = problem.x0
    step, age, last = 1.0, 0, np.inf
    for _ in range(budget):
        value = f(y)
        gradient = differences(problem, f, y, value)
        step *= 1.3
        for _ in range(50):
            v = y - step * gradient
            shrunk = (v - v.clip(-step * problem.l1, step * problem.l1)) / (1 + step * problem.l2)
            new = shrunk.clip(problem.lower, problem.upper)
            reached, move = f(new), new - y
            if reached <= value + gradient @ move + move @ move / (2 * step) + 1e-15 * abs(value):
                break
            step /= 2
        reached += problem.penalty(new)
        age, last = (age + 1 if reached < last else 0), reached
        x, y = new, (new + age / (age + 3) * (new - x)).clip(problem.lower, problem.upper)


SOLVERS = {
    "zolk": zolk_with("quasi-newton"),
    "zolk katyusha": zolk_with("katyusha"),
    "L-BFGS-B": lbfgsb,
    "lean L-BFGS-B": lean_lbfgsb,
    "SLSQP": scipy_with("SLSQP", ftol=1e-16, maxiter=10**6),
    "COBYQA": scipy_with("COBYQA", final_tr_radius=1e-12, maxfev=10**8, maxiter=10**8),
    "Powell": powell,
    "BOBYQA": bobyqa,
    "CMA-ES": cma_es,
    "FISTA": fista,
}
