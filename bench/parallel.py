"""What workers and batches gain."""

import functools

import numpy as np
import problems
from measure import best_times, print_table
from threadpoolctl import threadpool_limits

import zolk


def spin(rounds):
    total = 0
    for i in range(rounds):
        total += i * i


def workers():
    """A whole solve of a 5 ms objective, with the start of the pool included."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 50)), rng.normal(size=60)
    rounds = int(0.005 / best_times(lambda: spin(100_000), rounds=30)[0] * 100_000)

    def f(x):
        spin(rounds)
        return ((A @ x - b) ** 2).sum()

    solve = functools.partial(zolk.minimize, f, np.zeros(50), rng=0)
    return best_times(solve, lambda: solve(workers=2), rounds=3)


def batches():
    rng = np.random.default_rng(0)
    A, problem = rng.normal(size=(40, 30)), problems.paper()

    def f(x):  # for one point or for rows
        return np.log1p(np.exp(x @ A)).mean(axis=-1)

    solve = functools.partial(zolk.minimize, f, problem.x0, prox=problem.term, rng=0)
    return best_times(solve, lambda: solve(batched=True), rounds=50)


if __name__ == "__main__":
    with threadpool_limits(1):
        cases = {"workers=2, 5 ms of CPU, d = 50": workers(), "batched=True, d = 40": batches()}
    rows = [[name, f"{a:.3g} s", f"{b:.3g} s", f"{a / b:.2f}x"] for name, (a, b) in cases.items()]
    print_table("Parallel evaluation", ["case", "serial", "parallel", "speed-up"], rows)
