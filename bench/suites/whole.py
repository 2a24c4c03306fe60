"""The evaluations and the time of whole calls with default settings, beside those of the peers.

Every solver keeps its own stopping test. The answer is reached at the first feasible point within
ACCURACY of the first gap, and a whole run counts only if it ends at such a point.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import cma
import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import peers, problems, rough
from bench.helpers.measure import best_times, print_table
from bench.suites import fits, planted

ACCURACY, ROUGH_ACCURACY, MOST_GRADIENTS = 1e-6, 1e-4, 3000


class Case(NamedTuple):
    x0: np.ndarray
    is_answer: Callable  # of a point
    solvers: dict  # Each takes a function to call at every point, and returns its last x.


def composite_case(seed):
    """L-BFGS-B gets split variables and a lean loop for its differences."""
    p = problems.composite(seed)

    def ours(see):
        return zolk.minimize(lambda x: p.f(see(x)), p.x0, prox=term, rng=0).x

    def lbfgsb(see):
        return peers.lean_lbfgsb(p, lambda x: p.f(see(x)), None, 1e-8)

    term = p.term
    return Case(p.x0, lambda x: p.gap(p.value(x)) <= ACCURACY, {"zolk": ours, "L-BFGS-B": lbfgsb})


def fit_of(seed):
    """Return a fit with no robust loss, its f, and a test for its answer."""
    p = fits.Fit(seed)
    p.options = {}

    def f(x):
        return (p(x) ** 2).sum() / 2

    least = p.polish(p.solve(p).x)
    return p, f, lambda x: f(x) <= least + ACCURACY * (f(p.x0) - least)


def smooth_case(seed):
    """A fit as a scalar. The peers get it in the units of x0, and of f there."""
    p, f, is_answer = fit_of(seed)
    unit, box, first = np.abs(p.x0), optimize.Bounds(*p.bounds), f(p.x0)

    def peer(method, see):
        return unit * optimize.minimize(
            lambda u: f(see(unit * u)) / first, p.x0 / unit, method=method, tol=1e-10,
            bounds=optimize.Bounds(box.lb / unit, box.ub / unit),
        ).x  # fmt: skip

    solvers = {"zolk": lambda see: zolk.minimize(lambda x: f(see(x)), p.x0, bounds=box, rng=0).x}
    solvers |= {name: functools.partial(peer, name) for name in ("L-BFGS-B", "SLSQP")}
    return Case(p.x0, is_answer, solvers)


def fit_case(seed):
    p, _, is_answer = fit_of(seed)

    def peer(method, see):
        options = {"bounds": p.bounds, "method": method, "x_scale": np.abs(p.x0)}
        return optimize.least_squares(lambda x: p(see(x)), p.x0, **options).x

    solvers = {"zolk": lambda see: p.solve(lambda x: p(see(x))).x}
    solvers |= {name: functools.partial(peer, name) for name in ("lm", "trf")}
    return Case(p.x0, is_answer, solvers)


def rough_case(seed):
    """The first member from this seed on that has no psi, which the peers cannot take."""
    members = (rough.member(seed + 1_000_000 * k, 10) for k in range(100))
    p = next(p for p in members if p.name.split()[1] == "none")

    def ours(see):
        return zolk.minimize(lambda x: p.f(see(x)), p.x0, rng=0).x

    def ranked(see):
        first = abs(p.f(p.x0))
        return lambda x: min(1e300, p.f(see(x)) / first)  # which also takes the place of NaN

    def pycma(see):
        sigma = 0.3 * (np.abs(p.x0).max() or 1)
        return cma.fmin2(ranked(see), p.x0, sigma, {"seed": 1, "verbose": -9})[0]

    def simplex(see):
        options = {"adaptive": True, "xatol": 1e-9, "fatol": 1e-9, "maxiter": 10**9}
        return optimize.minimize(ranked(see), p.x0, method="Nelder-Mead", options=options).x

    solvers = {"zolk": ours, "pycma": pycma, "Nelder-Mead": simplex}
    return Case(p.x0, lambda x: p.gap(x) <= ROUGH_ACCURACY, solvers)


def constrained_case(seed):
    """The peers need natural units, and take neither L1 nor an empty feasible set."""
    kinds = ["plain", "weak", "repeated", "vertex", "equalities"]
    p = planted.plain(8 * seed + planted.KINDS.index(kinds[seed % len(kinds)]), None, None)
    scale = max(1, abs(p.f(p.x0)))

    def solve(minimize, constraint, see):
        rows = constraint(lambda x: p.c(see(x)), p.lower, p.upper)
        return minimize(lambda x: p.f(see(x)), p.x0, constraints=rows).x

    def is_answer(x):
        return p.violation(x - p.centre) <= ACCURACY and p.f(x) <= ACCURACY * scale

    solvers = {"zolk": functools.partial(solve, zolk.minimize, zolk.Constraint)}
    slsqp = functools.partial(optimize.minimize, method="SLSQP", tol=1e-8)
    solvers["SLSQP"] = functools.partial(solve, slsqp, optimize.NonlinearConstraint)
    return Case(p.x0, is_answer, solvers)


KINDS = {
    "composite": composite_case,
    "smooth": smooth_case,
    "rough": rough_case,
    "fits": fit_case,
    "constrained": constrained_case,
}


class Spent(Exception):
    pass


def costs(case, solve):
    """Return the distinct points to the answer, and of the whole run. A miss is NaN."""
    seen, reached, whole = set(), np.nan, np.nan

    def see(x):
        nonlocal reached
        seen.add(np.asarray(x).tobytes())
        if np.isnan(reached) and case.is_answer(x):
            reached = len(seen)
        if len(seen) > MOST_GRADIENTS * (len(case.x0) + 1):
            raise Spent
        return x

    with contextlib.suppress(Spent, ValueError):  # lm takes no bounds.
        whole = len(seen) if case.is_answer(solve(see)) else np.nan
    return reached, whole


def measure(kind, seed):
    """Return each solver's evaluations to the answer, and the evaluations and time of its call."""
    warnings.simplefilter("ignore")
    case = KINDS[kind](seed)
    counts = {name: costs(case, solve) for name, solve in case.solvers.items()}
    ended = [name for name in counts if np.isfinite(counts[name][1])]
    calls = [functools.partial(case.solvers[name], lambda x: x) for name in ended]
    seconds = dict(zip(ended, best_times(*calls, rounds=3), strict=True))
    return {name: (*counts[name], seconds.get(name, np.nan)) for name in counts}


def rows_of(kind, outcomes):
    table = {name: np.array([outcome[name] for outcome in outcomes]) for name in outcomes[0]}
    ours = table.pop("zolk")
    yield [kind, "zolk", np.isfinite(ours[:, 1]).sum(), "", "", ""]
    if len(table) > 1:
        table["the best on each"] = np.fmin.reduce(list(table.values()))
    for name, theirs in table.items():
        ratios = [f"{ratio:.2f}" for ratio in np.exp(np.nanmean(np.log(ours / theirs), axis=0))]
        yield [kind, name, np.isfinite(theirs[:, 1]).sum(), *ratios]


def main():
    seeds, rows = fits.read_seeds(__doc__), []
    with threadpool_limits(1):
        for kind in KINDS:
            rows += rows_of(kind, [measure(kind, seed) for seed in seeds])
    header = ["kind", "solver", "ends at the answer", "evaluations to it", "in all", "time"]
    print_table(f"zolk over each peer, on {len(seeds)} problems of each kind", header, rows)
