"""The prox of total variation on a noisy image, beside pyproximal, and its growth with the pixels.

zolk solves the prox to rounding, and pyproximal gets the fewest iterations that leave a share of
the first gap. Its primal-dual solver has the same problem and the best of several steps. Its `TV`
is isotropic, so that one is measured against its own limit.
"""

import functools
import tracemalloc

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual

from bench.helpers.measure import best_times, print_table
from zolk import prox
from zolk._problem.compile import Compiler
from zolk._problem.penalty import read_penalty

ITERATIONS = np.unique(np.geomspace(10, 10**5, 42).astype(int)).tolist()
STEPS = (0.003, 0.01, 0.03, 0.1)


def noisy_image(side):
    u, v = np.meshgrid(*2 * [np.linspace(-1, 1, side)])
    shapes = (np.hypot(u + 0.3, v) < 0.5) + 0.5 * (np.maximum(abs(u - 0.4), abs(v - 0.3)) < 0.4)
    return shapes + 0.2 * u + 0.1 * np.random.default_rng(0).normal(size=u.shape)


def ours(image, weight):
    penalty = read_penalty(image.shape, None, prox.TotalVariation(weight))
    return Compiler(penalty).prox().prox(image.ravel(), np.ones(image.size))


def primal_dual(image, weight, step, iterations):
    v = image.ravel()
    terms = pyproximal.L2(b=v), pyproximal.L1(sigma=weight)
    gradient = pylops.Gradient(image.shape, edge=False, kind="forward")
    return PrimalDual(*terms, gradient, v.copy(), step, 1 / (8 * step), niter=iterations)


def isotropic(image, weight, iterations):
    return pyproximal.TV(image.shape, weight, iterations, 0).prox(image.ravel(), 1)


def seconds_to_reach(solve, term, image, best, share):
    def value(x):
        return ((x - image.ravel()) ** 2).sum() / 2 + term(x.reshape(image.shape))

    level = value(best) + share * (value(image.ravel()) - value(best))
    enough = next(n for n in ITERATIONS if value(solve(n)) <= level)
    return best_times(functools.partial(solve, enough), rounds=3)[0]


def race(image, weight):
    (own,) = best_times(functools.partial(ours, image, weight))
    problem = prox.TotalVariation(weight), image, ours(image, weight)
    solvers = [functools.partial(primal_dual, image, weight, step) for step in STEPS]
    peers = [min(seconds_to_reach(s, *problem, share) for s in solvers) for share in (1e-6, 1e-12)]
    solve = functools.partial(isotropic, image, weight)
    term = pyproximal.TV(image.shape, weight)
    peers.append(seconds_to_reach(solve, term, image, solve(30_000), 1e-6))
    return [weight, f"{1000 * own:.1f}", *(f"{own / peer:.3f}" for peer in peers)]


def cost_per_pixel(side):
    """Mirrored copies of one tile take the same sweeps, however many there are."""
    image = np.pad(noisy_image(50), (0, side - 50), "symmetric")
    tracemalloc.start()
    (seconds,) = best_times(functools.partial(ours, image, 0.03), rounds=2)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [side, f"{1e6 * seconds / image.size:.2f}", f"{memory / image.size:.0f}"]


def main():
    print_table(
        "One prox on 64 by 64 pixels",
        ["weight", "zolk, ms", "over primal-dual to 1e-6", "to 1e-12", "over TV to 1e-6"],
        [race(noisy_image(64), weight) for weight in (0.03, 0.1, 0.3)],
    )
    print_table(
        "For each pixel", ["side", "µs", "bytes"], [cost_per_pixel(n) for n in (100, 300, 1000)]
    )
