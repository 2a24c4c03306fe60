"""How many evaluations and seconds a solver needs to reach an accuracy."""

import contextlib
import warnings

import numpy as np

ACCURACY = 1e-6
MOST_GRADIENTS = 1000


class Finished(Exception):
    pass


def run(solve, problem, f):
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        solve(problem, f, MOST_GRADIENTS * (problem.d + 1))


def evaluations(solve, problem, most=np.inf):
    """The count at the first feasible point within ACCURACY, or inf past the limit."""
    most = min(most, MOST_GRADIENTS * (problem.d + 1))
    goal = problem.optimum + ACCURACY * problem.first_gap
    count, needed = 0, np.inf

    def f(x):
        nonlocal count, needed
        count += 1
        value = problem.f(x)
        if value + problem.penalty(x) <= goal and problem.value(x) <= goal:
            needed = count
        if count >= min(needed, most):
            raise Finished
        return value

    run(solve, problem, f)
    return needed


def gaps(solve, problem, count):
    """Return the share of the first gap at each of so many points."""
    seen = []

    def f(x):
        seen.append(problem.gap(problem.value(x)))
        if len(seen) == count:
            raise Finished
        return problem.f(x)

    run(solve, problem, f)
    return np.array(seen)


def replay(solve, problem, count):
    """Repeat a run up to that evaluation, with none of the scoring."""

    def f(x):
        nonlocal count
        count -= 1
        if count == 0:
            raise Finished
        return problem.f(x)

    run(solve, problem, f)
