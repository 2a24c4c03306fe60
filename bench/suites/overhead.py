"""The subspace method's own time and memory, from a thousand variables to a million.

The time of a whole call, less that of f, is divided by its evaluations and by d. ZO-AdaMM draws its
signs from packed bits, which is numpy's fastest way, or as normal numbers, which is the usual one.
"""

import functools
import itertools
import math
import tracemalloc
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import baselines
from bench.helpers.measure import best_times, print_table

ADAMM_STEPS = 20


def f(x, seed=None):
    return (x[0] - 1) ** 2 + 3 * (x[7] + x[-1] - 2) ** 2


def adamm(x0):
    steps = baselines.adamm(f, x0, lambda v, t: v, np.random.default_rng(0), 1e-3, 1e-3)
    list(map(len, itertools.islice(steps, ADAMM_STEPS)))


def usual_adamm(x0):
    def normal(rng, count, d, radius):
        return rng.normal(0, radius, (count, d))

    with mock.patch.object(baselines, "signs", normal):
        adamm(x0)


def vectors(solve, d):
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * d)


def measure(d):
    x0 = np.zeros(d)
    budget = max(1500, 4 * math.isqrt(d))
    solve = functools.partial(zolk.minimize, f, x0, method="subspace", max_evals=budget, rng=0)
    composite = functools.partial(solve, bounds=(-3, 3), prox=zolk.prox.L1(1e-9))
    runs = [solve, composite, functools.partial(solve, seeded=True)]
    runs += [functools.partial(adamm, x0), functools.partial(usual_adamm, x0)]
    counts = np.array([budget] * 3 + [11 * ADAMM_STEPS] * 2)
    bare, *times = best_times(lambda: [f(x0) for _ in range(1000)], *runs, rounds=3)
    own = (times / counts - bare / 1000) / d * 1e9
    ratios = (f"{own[:3].max() / peer:.2f}" for peer in own[3:])
    peak = max(vectors(run, d) for run in runs[:3])
    return [f"{d:,}", *(f"{time:.2f}" for time in own), *ratios, f"{peak:.0f}"]


def main():
    header = ["d", "plain", "box and L1", "seeded", "AdaMM, bits", "AdaMM, normal"]
    header += ["worst / bits", "worst / normal", "vectors"]
    with threadpool_limits(1):
        rows = [measure(10**power) for power in range(3, 7)]
    print_table("Nanoseconds for each evaluation and variable", header, rows)
