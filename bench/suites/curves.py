"""The time of whole fits with default settings, over that of SciPy's fastest method on each."""

import collections
import functools
import warnings

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers.measure import best_times, print_table
from bench.suites.fits import Fit

SEEDS = range(200_000, 200_150)
LARGE = 1000  # variables


def calls_of(p):
    """Return zolk's two ways to fit this problem, and each of SciPy's two ways by each method."""
    curve = (lambda _, *x: p(np.array(x)), p.t, np.zeros(len(p.t)), p.x0)
    options = p.options | {"bounds": p.bounds}
    is_plain = not (p.options or np.isfinite(p.bounds).any())
    methods = [{"method": "trf", "x_scale": "jac"}] + [{"method": "lm"}] * is_plain
    return {
        "curve_fit": [
            functools.partial(zolk.curve_fit, *curve, **options),
            *(functools.partial(optimize.curve_fit, *curve, **options, **m) for m in methods),
        ],
        "least_squares": [
            functools.partial(p.solve, p),
            *(functools.partial(optimize.least_squares, p, p.x0, **options, **m) for m in methods),
        ],
    }


def report_common_models():
    ratios = collections.defaultdict(list)
    for p in map(Fit, SEEDS):
        kind = "a loss" if p.options else "bounds" if np.isfinite(p.bounds).any() else "neither"
        for way, calls in calls_of(p).items():
            try:
                own, *theirs = best_times(*calls, rounds=5)
            except RuntimeError:  # One of them has found no answer.
                continue
            ratios[way, kind].append(own / min(theirs))
    rows = [
        [*key, len(own), f"{np.exp(np.log(own).mean()):.2f}", f"{np.quantile(own, 0.9):.2f}"]
        for key, own in sorted(ratios.items())
    ]
    print_table("Common models", ["call", "with", "fits", "mean", "ninth decile"], rows)


def report_large_fits():
    rng = np.random.default_rng(0)
    truth, A = rng.normal(size=LARGE), rng.normal(size=(2 * LARGE, LARGE)) / LARGE**0.5
    seen = np.tanh(A @ truth / 2) + 0.01 * rng.normal(size=len(A))
    cases = {
        "a dense layer": lambda x: np.tanh(A @ x) - seen,
        "a chain": lambda x: np.r_[x - truth + 0.1 * np.sin(np.roll(x, 1)), 0.1 * x],
    }
    rows = []
    for name, residuals in cases.items():
        theirs = functools.partial(optimize.least_squares, residuals, np.zeros(LARGE))
        own, default, lsmr = best_times(
            functools.partial(zolk.least_squares, residuals, np.zeros(LARGE)),
            theirs,
            functools.partial(theirs, tr_solver="lsmr"),
            rounds=2,
        )
        rows.append([name, f"{own / default:.2f}", f"{own / lsmr:.2f}"])
    print_table(f"{LARGE} variables", ["residuals", "over trf", "over trf with lsmr"], rows)


def main():
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        report_common_models()
        report_large_fits()
