"""Solve a family of seeded problems with defaults; count solutions and false successes.

python -m bench sweep FAMILY [--count N] [--first SEED] [--method NAME] [--list]
"""

import argparse
import collections
import functools
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import family, nonconvex, rough


class Outcome(NamedTuple):
    name: str
    gap: float
    allowed: float
    status: zolk.Status
    success: bool
    gradients: float
    nfev: int
    reached: float  # evaluations until the gap was first as small as at the end
    seconds: float

    @property
    def solved(self):
        return self.gap <= self.allowed

    def __str__(self):
        return (
            f"{self.name}: gap {self.gap:.0e}, {self.status.name}, "
            f"{self.gradients:.0f} gradients, {self.seconds:.1f} s"
        )


def solve(problem, allowed, method):
    path = []
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        result = zolk.minimize(
            problem.f,
            problem.x0,
            method=method,
            rng=0,
            callback=lambda now: path.append((now.nfev, now.x)),
            prox=problem.term,
        )
    seconds = time.perf_counter() - start
    gap = problem.gap(result.x)
    # "First reached" is within a factor of 2 of the final gap, or of rounding.
    level = 2 * max(gap, 1e-15)
    reached = next((n for n, x in path if problem.gap(x) <= level), result.nfev)
    return Outcome(
        problem.name,
        gap,
        allowed,
        result.status,
        result.success,
        result.nfev / (problem.x0.size + 1),
        result.nfev,
        reached,
        seconds,
    )


def solve_clean(seed, method="quasi-newton", largest=500):
    return solve(family.clean(seed, largest), 1e-6, method)


def solve_noisy(seed, method="quasi-newton"):
    problem = family.noisy(seed)
    return solve(problem, max(1e-4, 100 * problem.noise), method)


def solve_rough(seed, method="quasi-newton", largest=30):
    return solve(rough.member(seed, largest), 1e-3, method)


def solve_nonconvex(seed, method="quasi-newton", member=nonconvex.member):
    """No optimum is known, so the gap is what a descent with the exact gradient still gains."""
    with np.errstate(all="ignore"):
        problem, start = member(seed), time.perf_counter()
        result = zolk.minimize(problem.f, problem.x0, method=method, rng=0)
        seconds = time.perf_counter() - start
        gap, allowed = problem.left(result.x), problem.allowed(result.x)
    return Outcome(
        problem.name,
        gap / problem.spread,
        allowed / problem.spread,
        result.status,
        result.success,
        result.nfev / (problem.x0.size + 1),
        result.nfev,
        np.nan,
        seconds,
    )


FAMILIES = {
    "clean": (solve_clean, 260),
    "noisy": (solve_noisy, 3000),
    "rough": (solve_rough, 2000),
    "nonconvex": (solve_nonconvex, 2000),
    "far": (functools.partial(solve_nonconvex, member=nonconvex.far_member), 1000),
}


def report(outcomes):
    statuses = collections.Counter(outcome.status.name for outcome in outcomes)
    print(f"solved: {sum(o.solved for o in outcomes)} of {len(outcomes)}")
    print(f"false successes: {sum(o.success and not o.solved for o in outcomes)}")
    print("statuses:", ", ".join(f"{name} {count}" for name, count in statuses.most_common()))
    print(
        f"gradients, geometric mean: {np.exp(np.log([o.gradients for o in outcomes]).mean()):.1f}"
    )
    if not np.isnan(stop_cost := np.median([o.nfev / o.reached for o in outcomes])):
        print(f"cost of stopping, median: {stop_cost:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="quasi-newton")
    parser.add_argument("--list", action="store_true", help="also show the successes")
    options = parser.parse_args()
    run, count = FAMILIES[options.family]
    seeds = range(options.first, options.first + (options.count or count))
    outcomes = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        solved = pool.map(functools.partial(run, method=options.method), seeds, chunksize=4)
        for seed, outcome in zip(seeds, solved, strict=True):
            outcomes.append(outcome)
            if options.list or not (outcome.solved and outcome.success):
                print(seed, outcome, flush=True)
    report(outcomes)
